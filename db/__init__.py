"""The store: schema, migrations and queries over plain records."""
