"""runtime.py ROOTFS BUNDLE RELEASE: copies into BUNDLE/runtime what the payload needs of the board's Python.

Only compiled modules go, and there are no links, so that it can lie on a FAT card. BUNDLE/MANIFEST.txt gives the
version and the licence of every package that a file came from.
"""

import re
import shutil
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

PYTHON, LOADER = "usr/bin/python3.11", "lib/ld-linux-armhf.so.3"
STANDARD, SITE = "usr/lib/python3.11", "usr/lib/python3/dist-packages"
PACKAGES = "numpy", "msgpack", "psutil", "crcmod"
LIBRARY_FOLDERS = "lib/arm-linux-gnueabihf", "usr/lib/arm-linux-gnueabihf"
# The rest of the standard library goes along, since it is small, and a later update may come to need it.
LEFT_OUT = re.compile(
    r"/(asyncio|config-3|curses|dbm|distutils|email|ensurepip|f2py|html|http|lib2to3|multiprocessing|pydoc|sqlite3"
    r"|pydoc_data|python3\.11/dist-packages|sitecustomize|test|tests|turtle|unittest|venv|wsgiref|xml|xmlrpc|zoneinfo|array_api|testing)\b"
    r"|/lib-dynload/(_ssl|_hashlib|_sqlite3|_curses|readline|_dbm|nis|_crypt|_uuid|_bz2|_lzma|_test|_xx|xx|_ctypes_test)"
    r"|/_(simd|\w+_flag_tests|umath_tests|rational_tests|struct_ufunc_tests)\."
)
LICENCES = {
    r"(lib)?python3\.11.*": "PSF-2.0",
    r"python3-(numpy|psutil)|libopenblas.*": "BSD-3-Clause",
    r"python3-msgpack": "Apache-2.0",
    r"python3-crcmod|libexpat1|libffi8": "MIT",
    r"libc6": "LGPL-2.1-or-later",
    r"libgcc-s1|libgfortran5|libstdc\+\+6": "GPL-3.0-or-later WITH GCC-exception-3.1",
    r"zlib1g": "Zlib",
}
LICENCE_TEXTS = "Apache-2.0", "GPL-3", "LGPL-2.1"  # Debian's copyright files refer to these


def modules(root: Path) -> Iterator[Path]:
    for folder in (STANDARD, *(f"{SITE}/{package}" for package in PACKAGES)):
        for path in sorted((root / folder).rglob("*")):
            if path.suffix in (".py", ".so") and path.exists() and not LEFT_OUT.search(f"/{path.relative_to(root)}"):
                yield path


def libraries(root: Path, binaries: list[Path]) -> dict[str, Path]:
    """Those that they need, and that those need, by the names under which the loader looks for them."""
    found: dict[str, Path] = {}
    while binaries:
        listing = subprocess.check_output(["arm-linux-gnueabihf-readelf", "--dynamic", *binaries], text=True)
        names = set(re.findall(r"\(NEEDED\).*\[(.+)\]", listing)) - set(found)
        for name in names:
            found[name] = next(path for folder in LIBRARY_FOLDERS if (path := root / folder / name).exists())
        binaries = [found[name] for name in names]
    return found


def copy_runtime(root: Path, runtime: Path) -> set[Path]:
    """Gives the files that were used."""
    sources = [root / PYTHON, *modules(root)]
    places = {runtime / path.relative_to(root): path for path in (*sources, root / LOADER)}
    needed = libraries(root, [path for path in sources if path.suffix != ".py"])
    places |= {runtime / LIBRARY_FOLDERS[0] / name: path for name, path in needed.items() if name != Path(LOADER).name}
    for place, path in places.items():
        place.parent.mkdir(parents=True, exist_ok=True)
        if path.suffix == ".py":
            shutil.copy(path.parent / "__pycache__" / f"{path.stem}.cpython-311.pyc", place.with_suffix(".pyc"))
        else:
            shutil.copy(path, place)
    return {path.resolve() for path in places.values()}


def write_manifest(root: Path, used: set[Path], bundle: Path, release: str) -> None:
    (licences := bundle / "licences").mkdir()
    rows = [("package", "version", "licence"), ("anchorline", release, "")]
    for listing in sorted((root / "packages").iterdir()):
        version, *files = listing.read_text().splitlines()
        if not used.isdisjoint((root / file).resolve() for file in files if not (root / file).is_symlink()):
            licence = next((name for pattern, name in LICENCES.items() if re.fullmatch(pattern, listing.name)), None)
            if licence is None:
                sys.exit(f"the licence of {listing.name} is not known: read its copyright file, and add it to LICENCES")
            rows.append((listing.name, version, licence))
            shutil.copy(root / "usr/share/doc" / listing.name / "copyright", licences / f"{listing.name}.txt")
    for name in LICENCE_TEXTS:
        shutil.copy(Path("/usr/share/common-licenses", name), licences / f"{name}.txt")
    table = "".join(f"{name:<24}{version:<28}{licence}".rstrip() + "\n" for name, version, licence in rows)
    note = "The others are Debian 12's packages for armhf, in part. licences/ has each one's copyright file.\n"
    (bundle / "MANIFEST.txt").write_text(f"{table}\n{note}")


if __name__ == "__main__":
    rootfs, folder = Path(sys.argv[1]).resolve(), Path(sys.argv[2])
    write_manifest(rootfs, copy_runtime(rootfs, folder / "runtime"), folder, sys.argv[3])
