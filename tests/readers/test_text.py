import pytest
from hypothesis import given
from hypothesis import strategies as st

from gcstore.readers import text
from gcstore.readers.refusal import Refusal


@pytest.mark.parametrize(
    ("words", "encoding"),
    [
        ("Müller,5 µl,37 °C,Größe", "cp1252"),
        ("样品一,对照组\n样品二,处理组\n空白样品,质量控制", "gb18030"),
        ("Образец первый,контрольная группа\nОбразец второй,опытная группа", "cp1251"),
        ("サンプル一,コントロール群\nサンプル二,処理群です", "cp932"),
    ],
)
def test_a_code_page_is_guessed_and_the_guess_is_reported(words, encoding, tmp_path, caplog):
    (tmp_path / "old.csv").write_bytes(f"file,group\n{words}\n".encode(encoding))
    assert text.read_text(tmp_path / "old.csv") == f"file,group\n{words}\n"
    assert "old.csv" in caplog.text and encoding in caplog.text


@given(
    st.floats(-1e9, 1e9),
    st.sampled_from([(".", ""), (".", ","), (",", ""), (",", "."), (",", "\xa0"), (".", "'")]),
)
def test_numbers_in_any_convention(value, marks):
    written = f"{value:,.2f}".translate({ord("."): marks[0], ord(","): marks[1]})
    assert text.parse_number(written, text.decimal_mark([written])) == round(value, 2)


@pytest.mark.parametrize("cell", ["1,2,3", "12,34", "1_000", "inf", "1e999", "5 mg"])
def test_what_is_not_a_number(cell):
    with pytest.raises(Refusal, match="not a number"):
        text.parse_number(cell)


def test_a_comma_before_three_digits_needs_other_evidence():
    assert text.decimal_mark(["1,234", "0,123"]) == text.decimal_mark(["1,234"], ";") == ","
    assert text.decimal_mark(["1,234", "1,234,567"]) == "."
    with pytest.raises(Refusal, match="decimals or thousands"):
        text.decimal_mark(["1,234"], "\t")


def test_zero_bytes_are_damage_except_after_a_name():
    assert text.decode(b"NAME: Lauryl acetate\0etate\0te\r\nRT: 5") == "NAME: Lauryl acetate\nRT: 5"
    with pytest.raises(Refusal, match="zero bytes"):
        text.decode(b"NAME: Lauryl acetate\nRT: 5\0\0\0")


def test_one_stray_byte_spoils_only_itself(caplog):
    assert text.decode("Größe,".encode() + b"5 \xb5l", warn_as="a.csv") == "Größe,5 \ufffdl"
    assert "\ufffdl" in caplog.text
