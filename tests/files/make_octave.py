"""Write `octave.json`: generated scripts, and what GNU Octave finds for `x` in each.

Usage: python make_octave.py OCTAVE [COUNT]
"""

import json
import random
import subprocess
import sys
import tempfile
from pathlib import Path

START = "v = [1 2 3];\nw = [4; 5; 6];\nm = [1 2 3; 4 5 6; 7 8 10];\nk = 2;\nx = [3 1 2];\n"
ATOMS = [
    "v",
    "w",
    "m",
    "k",
    "x",
    "2",
    "0.5",
    "1e1",
    ".5",
    "3.",
    "pi",
    "v'",
    "w.'",
    "m'",
    "v(:)",
    "m(:)",
    "w(2)",
    "v(end)",
]
ATOMS += [
    "m(2,:)",
    "m(:,end)",
    "m(4)",
    "v([3 1])",
    "w([1 2])",
    "v([1 2; 2 3])",
    "v([true true true])",
    "k([1 1])",
    "1:3",
]
ATOMS += [
    "(3:-1:1)",
    "ones(1,3)",
    "zeros(2)",
    "m(end,1)",
    "v(2:end)",
    "v(end-1)",
    "m([1 3],[2 3])",
    "true",
    "w(:)'",
    "[]",
]
OPERATORS = ["+", "-", "*", "/", ".*", "./", ".^", "^", "\\", ">", "==", ":", "&"]
STATEMENTS = [
    "x = E;",
    "x = E",
    "x = E, k = E;",
    "x(2) = E;",
    "x(:) = E;",
    "x += E;",
    "x .*= E;",
    "x ./= E;",
    "x ^= k;",
    "x++;",
    "--x;",
    "v = E;",
    "k = E;",
    "x(end+1) = 4;",
    "x(1) = [];",
    "clear x",
    "clear",
    "clear v w",
    "clear x*",
    "clear -x v",
    "clear('x')",
    "if k > 1, x = E; end",
    "if k > 5\n x = E;\nelse\n v = E;\nend",
    "for i = 1:2\n x = x + 1;\nend",
    "return",
    "if strcmp('a', 'a'), return; end",
    "s = 'it''s %'; x = E;",
    's = "a#b"; x = E;',
    "% x = E;",
    "# x = E;",
    "%{\nx = E;\n%}",
    "t = v > 1; x = v(t);",
    "t = [true true true]; x = w(t);",
    "c{1,1} = E; c{2,1} = v; c{1,2} = w; x = c{2};",
    "c = {v, w; m, k}; x = c{1,2};",
    "c = {v, w; m, k}; x = c{2};",
    "d{2,1} = E; d{1} = k; x = d{2};",
    "g.a = E; x = g.a;",
    "[x, k] = deal(E, 1);",
    "x = E ...\n + 1;",
    "x = [E ... note\n E];",
    "while 0\n x = E;\nend",
    "x = k = E;",
    "eval('x = 7;');",
    "switch k\n case 2\n  x = E;\nend",
    "try\n x = E;\ncatch\nend",
    "do\n x = x + 1;\nuntil 1",
    "x = -k^2;",
    "x = 2^-1;",
    "x = -v';",
    "unwind_protect\n x = E;\nunwind_protect_cleanup\nend_unwind_protect",
    "if 0, x = 1; elseif 1, x = 2; endif",
    "x(5) = 1;",
]


def expression(rng, depth=2):
    kind = rng.random() if depth else 0
    if kind < 0.4:
        return rng.choice(ATOMS)
    first, second = expression(rng, depth - 1), expression(rng, depth - 1)
    if kind < 0.65:
        return f"{first}{rng.choice(['', ' '])}{rng.choice(OPERATORS)}{rng.choice(['', ' '])}{second}"
    if kind < 0.9:
        return f"[{first}{rng.choice([' ', ', ', '; ', chr(9), chr(9) + '-', ' -', ' - ', ' +', chr(10)])}{second}]"
    return rng.choice(["-(%s)", "(%s)'", "-%s"]) % first


def script(rng):
    lines = [rng.choice(STATEMENTS) if rng.random() < 0.6 else "x = E;" for _ in range(rng.randint(1, 2))]
    text = "\n".join(lines)
    while "E" in text:
        text = text.replace("E", expression(rng), 1)
    return text + "\n"


if __name__ == "__main__":
    generator = random.Random(1)
    scripts = list(dict.fromkeys(script(generator) for _ in range(int(sys.argv[2]) if sys.argv[2:] else 3000)))
    with tempfile.TemporaryDirectory() as folder:
        for number, text in enumerate(scripts):
            Path(folder, f"s{number}.m").write_text(START + text)
        Path(folder, "report.m").write_text(
            "function report(n)\n evalc(sprintf('s%d', n)); found = 'null';\n"
            " if exist('x', 'var'), if !isreal(x) || any(!isfinite(x(:))), error('skip'); end\n"
            "  found = sprintf('[[%d,%d],[%s]]', size(x), "
            "strjoin(arrayfun(@(e) sprintf('%.17g', e), double(x(:)'), 'UniformOutput', false), ','));\n"
            " end\n printf('@%s@%s\\n', strtrim(evalin('caller', 'num2str(n)')), found);\nend\n"
        )
        code = f"warning('off', 'all'); for n = 0:{len(scripts) - 1}, try, report(n); end; end"
        printed = subprocess.run([sys.argv[1], "-q", "--eval", code], cwd=folder, capture_output=True, text=True).stdout
    found = [line.split("@")[1:] for line in printed.splitlines() if line.startswith("@")]
    lines = ",\n".join(json.dumps([scripts[int(number)], json.loads(value)]) for number, value in found)
    Path(__file__).with_name("octave.json").write_text(f'{{"start": {json.dumps(START)}, "scripts": [\n{lines}\n]}}\n')
