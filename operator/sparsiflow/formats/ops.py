"""The spellings of an op, in lower case, and their signs."""

UPDATE = 0
OP_WORDS = {
    **dict.fromkeys(["insert", "inserted", "ins", "i", "add", "added", "create", "up", "+", "+1", "1"], 1),
    **dict.fromkeys(["delete", "deleted", "del", "d", "remove", "removed", "down", "-", "-1", "0"], -1),
    "update": UPDATE,
}
