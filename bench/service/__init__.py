"""A rig as a lab service: requests by MQTT and HTTP, one durable queue, and a live page.

    link (MQTT) ─┐                                                   ┌─ link
                 ├─ reception → admission → line → worker → conduct ─┤
    web (HTTP) ──┘                           └ ledger (the database) └─ web

`serving.py` starts and stops them in order.
"""
