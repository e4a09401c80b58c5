"""The `limbase` command: parse, call one function, print. Each command imports what it uses."""
