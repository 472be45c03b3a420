"""A Python workload: parses part of the standard library, indexes its names, and round-trips the index."""

import ast
import json
import sysconfig
from collections import defaultdict
from pathlib import Path

index: defaultdict[str, list[dict[str, object]]] = defaultdict(list)
recent: list[ast.Module] = []
for path in sorted(Path(sysconfig.get_path("stdlib")).glob("*.py"))[:30]:
    recent = recent[-20:] + [ast.parse(path.read_bytes())]
    compile(recent[-1], path.name, "exec")
    for node in ast.walk(recent[-1]):
        if isinstance(node, ast.Name):
            index[node.id].append({"file": path.name, "at": [node.lineno, node.col_offset]})
print(len(json.loads(json.dumps(index))), sum(map(len, index.values())))
