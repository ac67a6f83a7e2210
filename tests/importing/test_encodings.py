"""Names in other code pages are stored right, or not at all."""

import gzip
import re

import pytest

from espi.models import RetailCustomer
from tests.importing.test_tables import CLEAN, USE, ZONE
from tests.support.world import warnings_of

FOREIGN = [
    ("cp1251", "Иван Петров"),
    ("cp1251", "ИВАНОВА ОЛЬГА, Ян Ли"),
    ("cp1251", "Иван Петров, Ольга Смирнова, Дмитрий Кузнецов, Екатерина Соколова, Андрей Николаев"),
    ("koi8_u", "Ольга Смирнова"),
    ("cp866", "Иван Петров"),
    ("cp932", "山田"),
    ("cp932", "山田 太郎, 佐藤 花子"),
    ("euc_jp", "山田 太郎"),
    ("gb18030", "王伟"),
    ("gb18030", "张伟, 李娜, 刘洋"),
    ("cp950", "陳大文"),
    ("cp949", "김민수"),
    ("cp1253", "Γιώργος Παπαδόπουλος"),
    ("cp1255", "דוד כהן"),
    ("cp1256", "محمد علي"),
    ("cp874", "สมชาย ใจดี"),
    ("cp1250", "Małgorzata Wąsik, Jan Nowak"),
    ("cp850", "Jürgen Müller"),
]
WESTERN = ["José Müller", "Zoë", "Guðríður Þórðardóttir", "João Conceição", "Siobhán O\u2019Brien", "Päivi Pääjärvi"]
WESTERN += ["CAFÉ «Étoile»", "Søren Ærø", "Nº 3 ½", "Åke Ö", "Acme™ \u2013 Unit 2"]


def roster(names):
    rows = (f"A{number},{name},M{number}" for number, name in enumerate(names.split(", ")))
    return "\r\n".join(["account,name,meter", *rows])


def stored():
    return ", ".join(RetailCustomer.objects.order_by("account").values_list("name", flat=True))


@pytest.mark.parametrize(("encoding", "names"), FOREIGN)
def test_a_roster_in_another_code_page_is_refused_until_that_is_named(world, encoding, names):
    content = roster(names).encode(encoding)
    refusal = world.refusal(content, using="import_customers")
    assert not stored()
    assert f"{encoding} gives '{names.split(', ')[0]}'" in refusal
    assert re.search(f"use --encoding ({encoding}$|with the name)", refusal)
    assert not world.load(content, "--encoding", encoding, using="import_customers")["warnings"]
    assert stored() == names


@pytest.mark.parametrize("names", [*WESTERN, ", ".join(WESTERN[:9])])
def test_western_names_are_still_read_as_windows_1252(world, names):
    report = world.load(roster(names).encode("cp1252"), using="import_customers")
    assert stored() == names
    assert "--encoding" in warnings_of(report)


def test_one_name_far_down_a_packed_roster_is_found(world):
    content = roster(", ".join(["Plain Name"] * 9000 + ["Иван Петров"])).encode("cp1251")
    assert "--encoding" in world.refusal(gzip.compress(content), using="import_customers")


@pytest.mark.parametrize("saved_as", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_that_has_become_unicode_is_not_garbled_by_the_option(world, saved_as):
    report = world.load(roster("Иван").encode(saved_as), "--encoding", "cp1251", using="import_customers")
    assert stored() == "Иван"
    assert "--encoding was not used" in warnings_of(report)


def test_a_wrong_name_is_refused(world):
    content = roster("Plain, Иван Петров").encode("cp1251")
    for name in ("klingon", "base64", "idna"):
        assert "not a known encoding" in world.refusal(content, "--encoding", name, using="import_customers")
    for name in ("utf-8", "shift_jis"):
        assert f"line 3: the text is not in {name}" in world.refusal(
            content, "--encoding", name, using="import_customers"
        )


def test_readings_need_the_option_only_where_their_text_counts(world):
    options = ["--customer", world.customer(), *ZONE]
    world.load(("Показания счётчика\n" + CLEAN).encode("cp1251"), *options)
    assert world.export().readings == USE
    assert "--encoding" in world.refusal(CLEAN.replace("M1", "Счётчик").encode("cp1251"), *options)
    content = CLEAN.replace("value", "Расход").encode("cp1251")
    assert "--encoding" in world.refusal(content, *options)
    assert world.load(content, *options, "--encoding", "cp1251", "--columns", "value=Расход")["unchanged"] == 3


def test_a_customer_file_is_read_by_its_declaration_or_the_option(world):
    world.load(roster("张伟国"), using="import_customers")
    text = world.export("A0", "--format", "customer").body.decode()
    undeclared = text.partition("?>")[2].encode("gbk")
    assert "--encoding" in world.refusal(undeclared, "--customer", world.customer())
    world.load(undeclared, "--customer", "alice", "--encoding", "gbk", "--dry-run")
    declared = b'<?xml version="1.0" encoding="GBK"?>' + undeclared.replace(
        "张伟国".encode("gbk"), "李娜".encode("gbk")
    )
    world.load(declared, "--customer", "A0")
    assert RetailCustomer.objects.get(account="A0").name == "李娜"
