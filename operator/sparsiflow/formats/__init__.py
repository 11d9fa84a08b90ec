"""The built-in message formats. docs/messages.md gives the rules.

`layout` makes the msgspec type of a message from a kind's fields, `parsing` turns bytes into that type, and `columns`
turns the values of many messages into one batch. `native` and `debezium` put these together; `encoding` goes back.
"""
