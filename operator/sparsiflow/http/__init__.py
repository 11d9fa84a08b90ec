"""What a running process serves over HTTP: its probes and metrics, the API and the page.

`server` and `routes` run on threads of the operator and only read its `status`, or with many graphs the output
topic, through `choosing`. Whatever needs the result itself goes through `queries` to a process of its own, which
runs `answers`, `graph` and the page's `drawing` and `layout`.
"""
