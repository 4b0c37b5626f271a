"""Tables as people really save them read like clean ones, or say what is wrong and where."""

import pytest

import coopmec_fast as cm

CLEAN = (
    "name,latitude,longitude,server_hz\n"
    "Café,-37.815,144.974,1700000000\n"
    "Docks,-37.8152,144.9525,3600000000\n"
)
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
USERS = {"lat": [-37.8146, -37.8198], "lon": [144.9744, 144.9573]}


@pytest.fixture
def read(tmp_path):
    def read_sites(content, users=USERS, **options):
        path = tmp_path / "sites.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return cm.from_positions(path, users, **options)

    return read_sites


VARIANTS = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-le"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "decimal commas": EUROPEAN,
    "thousands points": EUROPEAN.replace("1700000000", "1.700.000.000"),
    "thousands commas": CLEAN.replace("1700000000", '"1,700,000,000"'),
    "thousands spaces": EUROPEAN.replace("1700000000", "1\u202f700\u202f000\u202f000"),
    "exponent": EUROPEAN.replace("1700000000", "1,70E+09"),
    "separator line": "sep=;\n" + EUROPEAN,
    "spaces": CLEAN.replace(",", " , "),
    "savetxt": "# " + CLEAN.replace(",", " "),
    "headers": CLEAN.replace("name,latitude,longitude,server_hz", " NAME,Lat,LNG ,Server (Hz)"),
    "title": 'Latitude and longitude of our "sites, 2024\nName,Ann\n\n' + CLEAN,
    "blank rows": CLEAN.replace("\n", "\n\n,,,\n"),
    "blank columns": "".join(f",{line},,\n" for line in CLEAN.splitlines()),
    "repeated header": CLEAN.replace("Docks", "name,latitude,longitude,server_hz\nDocks"),
    "comment": CLEAN + "# exported today\n",
    "code fence": f"```csv\n{CLEAN}```\n",
    "hemispheres": CLEAN.replace("-37.815,144.974", "37.815° S,144.974E"),
    "minus sign": CLEAN.replace("-", "\u2212"),
    "other columns": CLEAN.replace("hz", "hz,height,note").replace(
        "00\nD", '00,9,"a,b,\nc,d,,"\nD'
    ),
}


@pytest.mark.parametrize("variant", VARIANTS)
def test_variants_read_like_the_clean_file(read, variant):
    assert read(VARIANTS[variant]) == read(CLEAN)


def test_code_pages(read):
    with pytest.warns(cm.InputWarning, match="line 2.*Windows-1252"):
        assert read(CLEAN.encode("cp1252")) == read(CLEAN)
    cyrillic = CLEAN.replace("Café", "Порт").encode("cp1251")
    assert read(cyrillic, encoding="cp1251").cells.name == ("Порт", "Docks")


@pytest.mark.parametrize(
    ("content", "x_m"),
    [
        ("x_m,y_m\n1.500,2\n", 1.5),
        ("x_m;y_m\n1.500;2,5\n", 1500),
        ("x_m;y_m\n1,500;2,5\n", 1.5),
        ("x_m;y_m\n1.500;2.5\n", 1.5),
        ('x_m,y_m\n"1,500",2.5\n', 1500),
        ("x_m\ty_m\tserver_hz\n1.500\t2\t4.000.000\n", 1500),
    ],
)
def test_other_values_settle_the_decimal_mark(read, content, x_m):
    assert read(content, [[0, 0]]).cells.x_m.tolist() == [x_m]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("x_m;y_m\n1.500;2\n", r"line 2, column 1 \(x_m\): '1.500' could mean 1.5 or 1500"),
        ('x_m,y_m\n2,"1,500"\n', "line 2, column 2.*could mean"),
        ("x_m,y_m\n1,5,2,5\n", "line 2, column 3: the header has 2 columns, but this row has 4"),
        ("x_m,y_m\n1,2\n3\n", "line 3, column 2.*ends early"),
        ("x_m,y_m\n\n1,2 km\n", "line 3, column 2.*found '2 km'"),
        ("x_m,y_m\n1,1_0\n", "found '1_0'"),
        ("x_m,y_m\n1,nan\n", "found 'nan'"),
        ("x_m,y_m\n1,\n", "line 2, column 2.*missing"),
        ('x_m,y_m,name\n1,2,"a\n3,4,b\n5,6,"c"\n', "line 2: is a quote left open"),
        ("name,x_m,y_m\na,1,2\nTotal,1,2\n", "line 3: remove this row"),
        ("x_m,y_m,X (m)\n1,2,3\n", "columns 1 .* and 3 .* both mean x_m"),
        ("x_m,y_m,server_hz\n1,2,-4\n", r"line 2, column 3 \(server_hz\).*negative"),
        ("id,x_ft,y_ft\n1,2,3\n", "'x_ft' is not x_m"),
        ("lattitude,longitude\n1,2\n", "'lattitude' is not latitude"),
        ("1,2\n3,4\n", "line 1: found no header"),
        ("x_m,y_m\n", "there are no sites"),
        (" \n", "empty"),
    ],
)
def test_faults_name_the_file_line_and_column(read, content, message):
    with pytest.raises(ValueError, match=f"sites.csv.*{message}"):
        read(content, [[0, 0]])


@pytest.mark.parametrize("header", ["sever_hz", "cpu", "Server speed", "bandwidth"])
def test_near_misses_warn(read, header):
    with pytest.warns(cm.InputWarning, match="is ignored; did you mean (server|bandwidth)_hz"):
        read(CLEAN.replace("server_hz", header))


def test_a_column_of_another_table_warns(read):
    with pytest.warns(cm.InputWarning, match="task_bits is ignored here"):
        read(CLEAN.replace("server_hz", "task_bits"))


def test_blanks_take_the_default_with_a_warning(read):
    with pytest.warns(cm.InputWarning, match="line 3, column 4.*1 of 2 rows"):
        problem = read(CLEAN.replace("3600000000", ""), server_hz=9e9)
    assert problem.cells.server_hz.tolist() == [1.7e9, 9e9]
