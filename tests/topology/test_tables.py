"""Edge lists and spreadsheets, as people type and save them."""

import pytest

from tests.topology.support import assert_refused, links_in, read_text

PLAIN = [("a", "b", 1.5), ("b", "c", 2)]
CITIES = [("New York", "São Paulo", 1234.5), ("São Paulo", "Rome", 7)]


@pytest.mark.parametrize(
    "text",
    [
        "a b 1.5\nb c 2",
        "  a \t b\t\t1.5\nb   c 2 # spare\n",
        "a b\t1.5\nb c\t2\n",
        "% made by a tool\n// and edited\na b 1.5\nb c +2e0\n",
        "a\t\tb\t1.5\n\tb\tc\t2\n",
        "# Nodes: 3 Edges: 2\na,b,1.5\nb,c,2\n",
        "a b 1,5\nb c 2\n",
        "a b 1,5\nb c 2,0\n",
        "a -- b 1.5\nb -- c 2\n",
        "# from to km\na b 1.5\nb c 2\n",
        "My network\nsource target weight\na b 1.5\nsource target weight\nb c 2\n",
        "a,b,1.5\nb,c,2\n",
        "a, b, 1.5\nb , c , 2\n",
        '"a" , "b" ,"1,5"\n"b","c",2\n',
        "a;b;1,5\nb;c;2\n",
        "a|b|1.5\nb|c|2\n",
        "# source,target,weight\na,b,1.5\nb,c,2\n",
        "a,b,weight\na,b,1.5\nb,c,2\n",
        "source,target\na,b,1.5\nb,c,2\n",
        ",source,target,weight\n0,a,b,1.5\n1,b,c,2\n",
        "#,From,To,Cost\n1,a,b,1.5\n2,b,c,2\n",
        "sep=;\nSrc;Dst;Metric\na;b;1,5\nb;c;2\n",
        "Links, 2024\nAuthor,Ana\n\nFrom,To,Cost (ms)\na,b,1.5\n,,\nb,c,2\nTotal,,3.5\n",
        ",,,\n,Site A,Site B,Link Cost,\n,a,b,1.5,\n,b,c,2,\n",
        ",a,b,1.5\n,b,c,2\n",
        "Circuit,A End,Z End,Cost\nC1,a,b,1.5\nC2,b,c,2\n",
        "source_port,source_device,target_port,target_device,metric\ne1,a,e2,b,1.5\ne3,b,e1,c,2\n",
        'from,to,notes,dist\na,b,"two\n# lines",1.5\nb,c,,2\n',
        "Départ;Arrivée;Cost\na;b;1,5\nb;c;2\n",
    ],
)
def test_spellings_of_one_table(text):
    assert links_in(text) == PLAIN


@pytest.mark.parametrize(
    "text",
    [
        "New York,São Paulo,1234.5\nSão Paulo,Rome,7\n",
        "New\xa0York,São\xa0Paulo,1234.5\nSão Paulo,Rome,7\n",
        "New York\tSão Paulo\t1,234.5\nSão Paulo\tRome\t7\n",
        "New York;São Paulo;1.234,5\nSão Paulo\xa0;Rome;7\n",
        "New York;São Paulo;1\u202f234,5\nSão Paulo;Rome;7\n",
        "New York;São Paulo;1'234.5\nSão Paulo;Rome;7\n",
        '"New York" "São Paulo" 1234.5\n"São Paulo" Rome 7 # "x"\n',
    ],
)
def test_names_with_spaces_and_grouped_numbers(text):
    assert links_in(text) == CITIES


@pytest.mark.parametrize(
    ("text", "first"),
    [
        ("a b\nc d\n", ("a", "b")),
        ("node1 node2\nnode3 node4\n", ("node1", "node2")),
        ("start end\nend x\n", ("start", "end")),
        ("source target 1\nx y 1\n", ("source", "target")),
        ("node1,node2\nx,y\n", ("x", "y")),
        ("# Undirected graph\ngw core\n1 2\n", ("gw", "core")),
        ("u v\n1 2\n", ("1", "2")),
        ("Origin City,Destination City\nx,y\n", ("x", "y")),
        ("Room 1,Room 2\nRoom 2,Room 3\n", ("Room 1", "Room 2")),
        ("Paris, FR;Rome, IT\n", ("Paris, FR", "Rome, IT")),
        ("a,x b,y 1\nb,y c,z 1\n", ("a,x", "b,y")),
        ('"a;b" "c,d"\n', ("a;b", "c,d")),
        ('" a" b\n""\n', ("a", "b")),
        ("NA,null\nnull,None\n", ("NA", "null")),
        ("1 01\n01 1.0\n", ("1", "01")),
        ("#1,#2\n#2,#3\n", ("#1", "#2")),
        ("x#1 y%\n", ("x#1", "y%")),
        ("fe80::1 fe80::\n", ("fe80::1", "fe80::")),
        ("graph node\nnode edge\n", ("graph", "node")),
    ],
)
def test_the_first_link_is_told_from_a_header(text, first):
    assert links_in(text)[0] == (*first, 1)


def test_a_column_settles_its_decimal_mark_as_a_whole():
    assert [w for *_, w in links_in("a;b;1.234\nb;c;2,5\n")] == [1234, 2.5]
    assert [w for *_, w in links_in("a;b;1,234\nb;c;2,5\n")] == [1.234, 2.5]
    assert [w for *_, w in links_in("a,b,1.234\nb,c,2\n")] == [1.234, 2]


@pytest.mark.parametrize(
    ("text", "cause", "line"),
    [
        ("a;b;2\nb;c;1,234\n", "ambiguous; write 1234 or 1.2340", 2),
        ("a;b;1.234\n", "ambiguous", 1),
        ("a;b;2,5\nb;c;3.5\n", "another decimal mark", 2),
        ("from,to,cost\na,b,62,5\n", "found 4 fields", 2),
        ("a b\nb c 2\n", "missing", 1),
        ("a b NaN\nc d 2\n", "not a number", 1),
        ("a b x\nb c 2\n", "not a number", 1),
        ("a b 1\nb\n", "found 1 field", 2),
        ("a b 1\nNew York b 2\n", "found 4 fields", 2),
        ("from,to,cost\na,b,1\n,c,2\n", "both ends", 3),
        ('from,to,cost\na,"b,1\nb,c,2\n', "not closed", 2),
        ("from,to,cost\na,b,#N/A\n", "not a number", 2),
        ("from,to,cost\na,b,5 ms\n", "not a number", 2),
        ("from,to,cost,cost\na,b,1,2\n", "both fit", None),
        (",a,b,c\na,0,1,2\nb,1,0,3\nc,2,3,0\n", "adjacency matrix", 1),
        ("0 1 2\n1 0 3\n2 3 0\n", "adjacency matrix", 1),
        ("name: lab\nkind: linux\n", "YAML", 1),
        ("```\na b\n```\n", "Markdown", None),
        ('// a note\n{"links": []}', "not valid JSON", 1),
        ("", "no links", None),
    ],
)
def test_what_is_broken_or_ambiguous_is_refused(text, cause, line):
    assert_refused(text, cause, line)


@pytest.mark.parametrize("delimiter", " ,\t")
def test_lines_are_counted_across_a_long_file(delimiter):
    rows = [f"n{i} n{i + 1} 1\n\n".replace(" ", delimiter) for i in range(25_000)]
    assert_refused("".join(rows) + delimiter.join(["x", "y", "-1"]), "negative", 50_001)


@pytest.mark.parametrize(
    ("text", "directed"),
    [
        ("# Directed graph\na b\n", True),
        ("# directed: no\na b\n", False),
        ("% asym unweighted\na b\n", True),
        ("a -> b\n", True),
        ("Source,Target,Type\na,b,Directed\n", True),
        ("Source,Target,Type\na,b,Undirected\n", False),
    ],
)
def test_a_table_can_say_its_direction(text, directed):
    assert read_text(text).topology.directed == directed
    assert links_in(text) == [("a", "b", 1)]


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("from,to,km\na,b,5\n", "--weight takes km"),
        ("here,there,km\na,b,5\n", "line 1 is taken as a header"),
        ("a b 1 1999\n", "column 3 is called weight"),
        ("Paris,Rome\nparis,Oslo\n", "look alike"),
        ("1 2.0\n2 3.0\n", "'2.0' and '2' look alike"),
        ("a,b,1\n#b,c,2\n", "left out as comments: 1, the first on line 2"),
        ("Links\na,b,1\nb,c,1\n", "line 1 is taken as a title"),
    ],
)
def test_no_guess_is_silent(text, warning, caplog):
    read_text(text)
    assert warning in caplog.text
