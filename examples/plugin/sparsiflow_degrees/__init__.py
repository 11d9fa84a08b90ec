"""An example plugin: the sketch kind `degrees` and the message format `arrows`. Each works without the other."""
