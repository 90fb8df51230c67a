def requests(trace):
    sizes = [None] * len(trace) if trace.size_bytes is None else trace.size_bytes[trace.obj].tolist()
    return list(zip(trace.time_s.tolist(), [trace.object_names[i] for i in trace.obj], sizes, strict=True))


def logged(request="GET /a HTTP/1.0", status=200, size=10, time="01/Jul/1995:00:00:01 -0400", end=""):
    return f'h - - [{time}] "{request}" {status} {size}{end}\n'
