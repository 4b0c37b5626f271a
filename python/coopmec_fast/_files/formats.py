"""What a file is, told by its content, and the next step when it is not what was asked for."""

import re
from typing import NamedTuple


class Format(NamedTuple):
    name: str
    advice: str


_IMPORT_GRAPH = "make a problem from it with `coopmec import GRAPH` or from_graph"
_IMPORT_TABLE = (
    "sites need their users too, and make a problem with `coopmec import SITES USERS` "
    "or from_positions"
)
_UNPACK = "unpack it first"
_RESAVE = "save its sheet as .xlsx or CSV"
_FROM_GIS = "export its points as GeoJSON or CSV, for example with QGIS"


def _via(reader: str) -> str:
    return f"save its table as CSV, or read it with {reader} and pass the columns in Python"


def _via_networkx(reader: str) -> str:
    return f"export it as GraphML, or read it with networkx.{reader} and give that to from_graph"


GRAPHML = Format("a graph in GraphML", _IMPORT_GRAPH)
GML = Format("a graph in GML", _IMPORT_GRAPH)
NODE_LINK = Format("a graph in node-link JSON", _IMPORT_GRAPH)
GEOJSON = Format("GeoJSON", _IMPORT_TABLE)
WORKBOOK = Format("an Excel workbook", _IMPORT_TABLE)
TABLE = Format("a table", _IMPORT_TABLE)
XML = Format("XML of an unknown kind", "graphs are read from GraphML, and tables from CSV")
JSON = Format(
    "JSON of an unknown kind", "graphs are read from node-link JSON, and points from GeoJSON"
)
TEXT = Format("plain text", "graphs are read from GraphML, GML and node-link JSON")

#: The package's own JSON documents, by their "format".
_OURS = {
    "coopmec-problem": Format("a problem", "give it to `coopmec solve` or load"),
    "coopmec-solution": Format(
        "a solution", "give it to `coopmec solve PROBLEM --warm-start` or load_solution"
    ),
    "coopmec-plan": Format("a plan", "give it to load_plan"),
    "coopmec-verification": Format("the findings of `coopmec verify`", "they are only for reading"),
    "coopmec-problem-folder": Format("the label of a problem's folder", "give the folder itself"),
    "coopmec-solution-tables": Format(
        "the label of exported tables", "a solution to load is saved by `coopmec solve -o`"
    ),
    "coopmec-sweep": Format("the label of a sweep", "repeat `coopmec sweep` to resume it"),
    "coopmec-comparison": Format("a comparison", "give the problem that it was made from"),
}

# Each pattern matches from a file's first byte.
_BINARY = {
    rb"MATLAB \d\.\d MAT|Octave-1-": Format("a MATLAB file", _via("scipy.io.loadmat")),
    rb"\x93NUMPY": Format("a NumPy array", _via("numpy.load")),
    rb"\x89HDF": Format("HDF5", _via("h5py")),
    rb"PAR1\x15": Format("Parquet", _via("pandas.read_parquet")),
    rb"ARROW1\0": Format("Feather", _via("pandas.read_feather")),
    rb"\x80[\x02-\x05][\x95\]}(c]": Format("a Python pickle", _via("pickle, if you trust it,")),
    rb"SQLite format 3\0.{52}GP": Format("a GeoPackage", _FROM_GIS),
    rb"SQLite format 3\0": Format("an SQLite database", _via("pandas.read_sql")),
    rb"\0\0\x27\x0a\0": Format("a shapefile", _FROM_GIS),
    rb"\x03.[\x01-\x0c][\x01-\x1f]": Format("a dBase table, as of a shapefile", _FROM_GIS),
    rb"fgb\x03": Format("FlatGeobuf", _FROM_GIS),
    rb".{6}OSMHeader": Format("OpenStreetMap PBF", _FROM_GIS),
    rb"\xd0\xcf\x11\xe0": Format("an old (.xls) or password-protected workbook", _RESAVE),
    rb"\x1f\x8b": Format("compressed with gzip", _UNPACK),
    rb"BZh\d1AY": Format("compressed with bzip2", _UNPACK),
    rb"\xfd7zXZ": Format("compressed with xz", _UNPACK),
    rb"\x28\xb5\x2f\xfd": Format("compressed with Zstandard", _UNPACK),
    rb"7z\xbc\xaf|Rar!\x1a|.{257}ustar *\0": Format("an archive", _UNPACK),
    rb"%PDF-": Format("a PDF document", "save its table as CSV"),
    rb"\x89PNG|\xff\xd8\xff": Format("a picture", "give the data that it was drawn from"),
}
_ZIP, _ZIP_END = b"PK\x03\x04", b"PK\x05\x06"
# A zip archive holds its members' names as they are.
_ZIPPED = {
    b"xl/workbook.xml": WORKBOOK,
    b"xl/workbook.bin": Format("a binary (.xlsb) workbook", _RESAVE),
    b"opendocument.spreadsheet": Format("an OpenDocument spreadsheet", _RESAVE),
    b"doc.kml": Format("KMZ", _FROM_GIS),
    b".npyPK": Format("a NumPy archive", _via("numpy.load")),
}

_XML_ROOT = re.compile(r"<(?![?!])(?:[\w.-]+:)?([\w.-]+)[\s/>]")
_XML_COMMENT = re.compile(r"<!--.*?(?:-->|\Z)", re.DOTALL)
_XML_ROOTS = {
    "graphml": GRAPHML,
    "gexf": Format("a graph in GEXF", _via_networkx("read_gexf")),
    "graph": Format("a graph in XGMML", "export it as GraphML"),
    "network": Format("SNDlib's XML", "take the network from TopoHub, as node-link JSON"),
    "featurecollection": Format("Geography Markup Language", _FROM_GIS),
    "kml": Format("KML", _FROM_GIS),
    "gpx": Format("GPX", _FROM_GIS),
    "osm": Format("OpenStreetMap XML", f"{_FROM_GIS}, or its graph as GraphML with OSMnx"),
    "workbook": Format("an Excel 2003 XML workbook", _RESAVE),
    "html": Format("a web page", "download the raw file, and not the page that shows it"),
}

# Quotes inside JSON strings are escaped, so these match only real keys. The first that does wins.
_OUR_FORMAT = re.compile(r'"format"\s*:\s*"(coopmec-[\w-]+)"')
_JSON_KEYS = {
    r'"type"\s*:\s*"Topology"\s*,\s*"(objects|arcs|bbox|transform)"': Format("TopoJSON", _FROM_GIS),
    r'"type"\s*:\s*"FeatureCollection"': GEOJSON,
    r'"geometryType"\s*:\s*"esri': Format("Esri JSON", _FROM_GIS),
    r'"osm3s"\s*:': Format("Overpass JSON", _FROM_GIS),
    r'"elements"\s*:\s*\{': Format("Cytoscape's JSON", _via_networkx("cytoscape_graph")),
    r'"adjacency"\s*:\s*\[\s*\[': Format("adjacency JSON", _via_networkx("adjacency_graph")),
    r'"nodes"\s*:\s*\[': NODE_LINK,
    r'"type"\s*:\s*"(Feature|Point|MultiPoint)"': GEOJSON,
}
_JSON_START = re.compile(r'\{\s*["}]|\[\s*(?:[\[{\]]|-?\d[\d.]*\s*,|"[^"\n]*"\s*[,\]])')

# Each pattern matches a file's start, once comment lines are gone.
_COMMENT_LINE = re.compile(r"^[ \t]*(?:#|//|```)[^\r\n]*", re.MULTILINE)
_OPENINGS = {
    r'(?:\w+\s+(?:"[^"]*"|[\w.+-]+|\[[^\[\]]*\])\s+)*graph\s*\[': GML,
    r'(?i:strict\s+)?(?i:di)?(?i:graph)\s*(?:"[^"]*"|\w+)?\s*\{': Format(
        "a graph in Graphviz's DOT", _via_networkx("nx_pydot.read_dot")
    ),
    r"\*(?i:vertices|network)\s": Format("a graph in Pajek's format", _via_networkx("read_pajek")),
    r"LEDA\.GRAPH": Format("a graph in LEDA's format", _via_networkx("read_leda")),
    r"\?SNDlib": Format("SNDlib's own format", "take the network from TopoHub, as node-link JSON"),
    r"%%MatrixMarket": Format("a Matrix Market file", _via("scipy.io.mmread")),
    r"version https://git-lfs": Format("a Git LFS pointer", "fetch its content with git lfs pull"),
    r"(?:[^\r\n]*[\r\n]){0,100}?[^\r\n]*\w[\"' ]*[,;\t|]": TABLE,
}
_HEAD = 100_000


def binary_format(data: bytes) -> Format | None:
    """None for what may be text."""
    if data.startswith(_ZIP):
        if _ZIP_END not in data:
            return Format("a workbook or zip archive that was cut short", "copy it again")
        known = (found for member, found in _ZIPPED.items() if member in data)
        return next(known, Format("a zip archive", _UNPACK))
    known = (found for start, found in _BINARY.items() if re.match(start, data, re.DOTALL))
    return next(known, None)


def text_format(text: str) -> Format:
    if text.startswith("# Created by Octave"):
        return Format("an Octave file", "save its table as CSV")
    head = _COMMENT_LINE.sub("", text[:_HEAD].replace("\r", "\n")).lstrip()
    if re.match(r"<[?!]|<[\w:.-]+(?:\s+[\w:.-]+\s*=|\s*/?>\s*(?:<|\Z))", head):
        root = _XML_ROOT.search(_XML_COMMENT.sub("", head))
        return _XML_ROOTS.get(root[1].lower(), XML) if root else XML
    if _JSON_START.match(head):
        return _json_format(text)
    return next((found for start, found in _OPENINGS.items() if re.match(start, head)), TEXT)


def _json_format(text: str) -> Format:
    if ours := _OUR_FORMAT.search(text):
        return _OURS.get(ours[1], JSON)
    return next((found for keys, found in _JSON_KEYS.items() if re.search(keys, text)), JSON)


def format_error(found: Format, wanted: str = "") -> ValueError:
    contrast = f", not {wanted}" if wanted else ""
    return ValueError(f"the file is {found.name}{contrast}; {found.advice}")


def refuse_foreign(text: str, format_name: str) -> None:
    """Refuse what is plainly another kind of file than our JSON document `format_name`."""
    found, wanted = text_format(text), _OURS[format_name]
    is_broken_json = found == TABLE and "{" in text[:_HEAD]
    if found not in (wanted, JSON, TEXT) and not is_broken_json:
        raise format_error(found, wanted.name)
