"""The database: schema, transactions, bulk writes and reads. The only place with SQL."""
