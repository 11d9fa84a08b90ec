"""Settings, in groups. Each field is a flag, a `SPARSIFLOW_*` variable and a key of the TOML file.

Modules here import nothing heavy, because `--help` loads them all.
"""
