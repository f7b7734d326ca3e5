import os
import unicodedata

import docx
import pandas as pd
import pypdf
import pytest
from hypothesis import given
from hypothesis import strategies as st
from langchain_core.documents import Document
from matplotlib import rc_context
from matplotlib.figure import Figure

from semvol_guard._errors import InputError
from semvol_guard.cli.search import search
from semvol_guard.files.documents import PASSAGE_CHARACTERS, read_documents, split
from semvol_guard.files.formats.prose import html_text

NOTES = "# Café\n\nThe café opens\nat nine.\n\nIt closes at five.\n"
NOTED = ["Café: The café opens at nine.", "Café: It closes at five."]


def warnings(caplog):
    return [each.message for each in caplog.records if each.name.startswith("semvol_guard")]


def texts(documents):
    return [document.page_content for document in documents]


@pytest.mark.parametrize(
    "saved",
    [
        *(NOTES.encode(name) for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252")),
        NOTES.replace("\n", "\r\n").encode() + b"\x1a",
        NOTES.replace("\n", " \r").encode(),
        unicodedata.normalize("NFD", NOTES).replace("at ", "at\xa0").encode(),
    ],
)
def test_a_file_reads_the_same_however_it_was_saved(tmp_path, saved):
    (tmp_path / "notes.md").write_bytes(saved)
    assert texts(read_documents(str(tmp_path))) == NOTED
    assert texts(read_documents(str(tmp_path / "notes.md"))) == NOTED


@pytest.mark.parametrize(
    ("name", "head", "encoding"),
    [("a.html", "", "utf-8"), ("a", "", "utf-16"), ("a.htm", '<meta charset="cp850">', "cp850")],
)
def test_a_page_gives_what_a_browser_shows(tmp_path, name, head, encoding):
    page = (
        f"<!DOCTYPE html><html><head>{head}<style>p {{ color: red }}</style></head><body>"
        "<nav><a href='/'>Home</a></nav><script>let a = '<p>';</script><!-- a\nnote -->"
        "<h1>Caf&eacute;</h1><p>The <b>c</b>afé opens\n\nat<br>nine.<p>It closes at&nbsp;five."
    )
    (tmp_path / name).write_bytes(page.encode(encoding))
    assert texts(read_documents(str(tmp_path))) == NOTED


def test_word_documents_keep_their_headings(tmp_path):
    document = docx.Document()
    document.add_heading("Café")
    document.add_paragraph("The ca").add_run("fé opens\nat nine.").bold = True
    document.add_paragraph("It closes at five.")
    document.save(tmp_path / "a.docx")
    assert texts(read_documents(str(tmp_path))) == NOTED


def test_a_tables_cells_carry_their_columns_names(tmp_path):
    frame = pd.DataFrame([["K200", "1 l", "£20"]], columns=["Kettle", "Size", "Price"])
    frame.to_html(tmp_path / "a.html", index=False)
    frame.to_excel(tmp_path / "a.xlsx", index=False)
    document = docx.Document()
    for row, cells in zip(document.add_table(2, 3).rows, [frame, frame.iloc[0]], strict=True):
        for cell, text in zip(row.cells, cells, strict=True):
            cell.text = text
    document.save(tmp_path / "a.docx")
    expected = ["Kettle; Size; Price.", "Kettle: K200; Size: 1 l; Price: £20."]
    assert texts(read_documents(str(tmp_path))) == expected * 3


def test_pdfs_are_read_and_scans_and_locked_ones_are_named(tmp_path, caplog):
    figure = Figure()
    figure.savefig(tmp_path / "scan.pdf")
    figure.text(0.1, 0.5, "The café closes at five.")
    with rc_context({"pdf.fonttype": 42}):
        figure.savefig(tmp_path / "a.pdf")
    locked = pypdf.PdfWriter(clone_from=tmp_path / "a.pdf")
    locked.encrypt("secret")
    locked.write(tmp_path / "locked.pdf")
    assert texts(read_documents(str(tmp_path))) == ["The café closes at five."]
    assert "locked.pdf needs a password" in caplog.text
    assert "scan.pdf has no text" in caplog.text


def test_only_visible_text_is_read_and_the_rest_is_named(tmp_path, caplog):
    for name in ("a/b.txt", ".env", ".git/config", "b.txt~", "~$c.docx"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text("Some words.")
    (tmp_path / "empty.txt").write_text(" \n")
    (tmp_path / "scan.pdf").write_bytes(b"%PDF-1.7 words")
    (tmp_path / "late.bin").write_bytes(b"words " * 100 + b"\0\0\1")
    (tmp_path / "broken.txt").symlink_to("gone")
    (tmp_path / "a" / "loop").symlink_to(tmp_path)
    os.mkfifo(tmp_path / "pipe")
    assert [each.metadata["source"] for each in read_documents(str(tmp_path))] == ["a/b.txt"]
    skipped = ["broken.txt", "late.bin", "pipe", "scan.pdf"]
    assert all(name in line for name, line in zip(skipped, warnings(caplog), strict=True))


def test_many_skipped_files_are_counted(tmp_path, caplog):
    for number in range(8):
        (tmp_path / f"{number}.pdf").write_bytes(b"%PDF-1.7")
    with pytest.raises(InputError, match="found no text"):
        read_documents(str(tmp_path))
    assert warnings(caplog)[5:] == ["Skipped 3 more files."]


def test_passages_carry_their_headings_and_titles():
    text = "# Kettles\n## K200\nIt is small.\n## K300\nIn the box:\n\n- a lid\n# Contact us"
    assert list(split(text)) == [
        "Kettles",
        "Kettles / K200: It is small.",
        "Kettles / K300: In the box: - a lid",
        "Contact us",
    ]


def test_a_long_paragraph_is_cut_between_sentences():
    passages = list(split(" ".join(f"Dr. Lee has {number} cats." for number in range(200))))
    assert len(passages) > 5
    assert all(each.startswith("Dr. Lee") and each.endswith("cats.") for each in passages)


@given(st.lists(st.sampled_from(["word", "End.", "x" * 700, "長い。" * 90, " ", "\n", "\n\n"])))
def test_splitting_loses_nothing_and_bounds_the_length(parts):
    text = "".join(parts)
    passages = list(split(text))
    assert "".join("".join(passages).split()) == "".join(text.split())
    assert all(0 < len(each) <= PASSAGE_CHARACTERS for each in passages)


def test_search_goes_by_meaning_and_leaves_out_what_is_unrelated():
    documents = [Document("Cats sleep a lot."), Document("The car's price is 9,000 euros.")]
    assert search(documents, "How much does the automobile cost?") == documents[1:]
    assert search(documents, "Who wrote Hamlet?") == []


def test_search_finds_one_passage_among_thousands():
    documents = [Document("The shop sells bread.")] * 3000 + [Document("The shop has a zither.")]
    assert search(documents, "Which shop has zithers?")[0] is documents[-1]


def test_a_marked_header_names_the_cells_of_two_columns():
    table = "<tr><th>Firm</th><th>Founder</th></tr><tr><td>Lumen</td><td>Ada</td></tr>"
    text = html_text(f"<table>{table}</table>", "page")
    assert text.strip().endswith("Firm: Lumen; Founder: Ada.")
