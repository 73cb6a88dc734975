"""Every code that a panel can send, and Sur-Gard's basic and routine lines."""

from itertools import product
from string import ascii_uppercase

import pytest

from adapters.panic.conditions import EMERGENCIES
from adapters.panic.panel_codes import CodeTable
from adapters.panic.panels import Panels
from adapters.transports.panel_events import parse_cid, parse_sia
from adapters.transports.receiver import lines
from alarmd.devices import Device, Inventory
from alarmd.plugins import installed

# The codes that SIA DC-03-2017 and DC-05-2016 define.
SIA = """
AA AB AN AR AS AT BA BB BC BD BE BG BH BJ BM BR BS BT BU BV BX BZ CA CD CE CF CG CI CJ CK CL CM CO CP CQ
CR CS CT CW CX CZ DA DB DC DD DE DF DG DH DI DJ DK DL DM DN DO DP DQ DR DS DT DU DV DW DX DY DZ EA EE EJ
EM EN ER ES ET EX EZ FA FB FC FG FH FI FJ FK FL FM FQ FR FS FT FU FV FW FX FY FZ GA GB GH GJ GR GS GT GU
GX HA HB HH HJ HR HS HT HU IA IR JA JD JH JK JL JO JP JR JS JT JV JX JY JZ KA KB KH KJ KR KS KT KU LB LD
LE LF LR LS LT LU LX MA MB MH MI MJ MR MS MT MU NA NC NF NL NM NR NS NT OA OC OG OH OI OJ OK OL OP OQ OR
OS OT OU OV OZ PA PB PH PJ PR PS PT PU QA QB QH QJ QR QS QT QU RA RB RC RD RN RO RP RR RS RT RU RX RY SA
SB SC SH SJ SR SS ST SU TA TB TC TE TH TJ TP TR TS TT TU TW TX TZ UA UB UG UH UJ UR US UT UU UX UY UZ VI
VO VR VT VX VY VZ WA WB WH WJ WR WS WT WU XA XE XF XH XI XJ XL XM XQ XR XS XT XW XX YA YB YC YD YE YF YG
YH YI YJ YK YM YN YO YP YQ YR YS YT YU YW YX YY YZ ZA ZB ZH ZJ ZR ZS ZT ZU
"""
CONTACT_ID = """
100 101 102 103 110 111 112 113 114 115 116 117 118 120 121 122 123 124 125 126 129 130 131 132 133 134
135 136 137 138 139 140 141 142 143 144 145 146 147 150 151 152 153 154 155 156 157 158 159 161 162 163
168 169 200 201 202 203 204 205 206 300 301 302 303 304 305 306 307 308 309 310 311 312 313 314 315 316
317 320 321 322 323 324 325 326 327 330 331 332 333 334 335 336 337 338 339 341 342 343 344 345 350 351
352 353 354 355 356 357 358 370 371 372 373 374 375 376 377 378 380 381 382 383 384 385 386 387 388 389
391 392 393 394 400 401 402 403 404 405 406 407 408 409 411 412 413 414 415 416 421 422 423 424 425 426
427 428 429 430 431 432 433 434 435 436 441 442 443 444 450 451 452 453 454 455 456 457 458 459 461 462
463 464 465 466 501 520 521 522 523 524 525 526 527 531 532 551 552 553 554 555 570 571 572 573 574 575
576 577 578 579 601 602 603 604 605 606 607 608 609 611 612 613 614 615 616 621 622 623 624 625 626 627
628 629 630 631 632 641 642 643 645 646 647 651 652 653 654 655 703 704 750 751 752 753 754 755 756 757
758 759 760 761 762 763 764 765 766 767 768 769 770 771 772 773 774 775 776 777 778 779 780 781 782 783
784 785 786 787 788 789 796 798 900 901 902 903 904 910 911 912 913 914 915 916 917 918 919 920 921 922
923 924 925 926 927 928 929 954 961 962
"""
BUTTON = Inventory([Device(id="B", kind="panic", sources=("zone:1234/12",))])
PANELS = Panels(inventory=lambda: BUTTON)


def signals(code, zone=12, qualifier=1):
    events = parse_cid(f"{qualifier}{code} 01 {zone:03d}") if len(code) == 3 else parse_sia(f"N{code}{zone}")
    return list(PANELS.signals("dc09", "1234", events, b""))


def raised(found):
    return [
        s.condition for s in found if s.active and installed().conditions[s.condition].category != "notice"
    ]


def test_no_standard_code_is_left_out():
    chosen_by_installer = {str(code) for code in range(750, 790)}
    assert {*SIA.split(), *CONTACT_ID.split()} - chosen_by_installer - CodeTable().named.keys() == set()


def test_every_possible_code_has_a_condition_and_raises_at_most_one_alarm():
    for code in [*map("".join, product(ascii_uppercase, repeat=2)), *(f"{n:03d}" for n in range(1000))]:
        found = signals(code)
        assert found and len(raised(found)) <= 1, code


def test_a_code_that_nobody_named_is_never_silent_at_a_button():
    for code in {*map("".join, product(ascii_uppercase, repeat=2))} - CodeTable().named.keys():
        assert [s for s in signals(code) if s.loud or s.condition in EMERGENCIES], code
    assert raised(signals("VV", zone=99)) == raised(signals("760", zone=99)) == []
    assert signals("760")[0].loud


@pytest.mark.parametrize(
    ("tens", "condition"), [(10, "medical"), (11, "fire"), (12, "panic"), (13, "burglary")]
)
def test_a_code_in_an_alarm_class_is_an_alarm(tens, condition):
    kin = {"panic": {"panic", "holdup", "duress"}, "medical": {"medical", "panic"}}.get(
        condition, {condition}
    )
    for code in {f"{tens}{unit}" for unit in "0123456789ABCDEF"} - {"137"}:
        assert raised(signals(code, zone=99))[0] in kin, code


def test_every_alarm_supervisory_and_bypass_number_raises_something_that_its_restore_ends():
    for code in map(str, [*range(100, 300), *range(570, 580)]):
        (on,), (off,) = signals(code), signals(code, qualifier=3)
        assert raised([on]) and (on.condition, on.part, False) == (off.condition, off.part, off.active), code


@pytest.mark.parametrize("letter", "BFGHKMPQSTUWZ")
def test_each_family_of_sia_codes_raises_and_restores(letter):
    for start, end in ("AH", "BU", "TJ"):
        (on,) = signals(letter + start)
        assert raised([on]) and (start != "B" or on.condition == "bypassed")
        assert (on.condition, on.part, False) in [
            (s.condition, s.part, s.active) for s in signals(letter + end)
        ]


@pytest.mark.parametrize("code", ["BB", "UB", "BD", "XW", "377", "571", "573", "575", "576", "923"])
def test_a_bypass_is_a_trouble_at_a_button_and_routine_elsewhere(code):
    assert (raised(signals(code)), raised(signals(code, zone=99))) == (["bypassed"], [])


def test_a_panels_ordinary_day_raises_nothing_even_when_a_user_has_a_buttons_number():
    day = "RP OP CL CA OA CG OG NL NP DG DD JT JV RB RS LB LX RR YG TS TE 401 403 407 441 602 625 627 305"
    assert [code for code in day.split() if raised(signals(code))] == []


@pytest.mark.parametrize(
    ("raw", "expected"),
    [
        (b"1011      1234 A  12", ["panic"]),
        (b"101001      1234 A   12", ["panic"]),
        (b"1011      1234 A 012 ", ["panic"]),
        (b"1011      1234 A  1212:34:56-01/03", ["panic"]),
        (b"1011      1234 A  99", ["general"]),
        (b"1011      1234    99", ["general"]),
        (b"1011      1234 2  99", ["panic"]),
        (b"1011      1234 7  99", ["medical"]),
        (b"1011      1234 B  12", ["bypassed"]),
        (b"1011      1234 T  12", ["zone_trouble"]),
        (b"1011      1234 D  12", ["bad_input"]),
        (b"1011      0000 A  01", ["panel_fault"]),
        (b"5011 181234E1200101212:34:56-01/03", ["panic"]),
        (b"5011 981234E12001012", ["panic"]),
        (b"Q01001 580000001234E12001012", ["panic"]),
        (b"001001[#0000|NLT0101]", ["comm_fault"]),
        (b"1011      1234 C1128", []),
        (b"1011      1234 O  12", []),
        (b"1011      1234 R  12", []),
        (b"1011      1234 0  00", []),
        (b"1011      0000 P  01", []),
        (b"001001[#0000|NVZ0100]", []),
        (b"4011  81115305550142", []),
        (b"401001  8111530555014212:34:56-01/03", []),
        (b"U011  8111442079460000FFFFFF", []),
        (b"u01001  8111CAMPUS LIBRARY    ", []),
        (b"s12345      8111089012345678901234567", []),
        (b"S011[#1234|AFront desk]", []),
        (b"80111234 5555 5555 9", []),
    ],
)
def test_a_receivers_basic_and_routine_lines(raw, expected):
    line = lines.parse(raw)
    assert raised(PANELS.signals("receiver", line.account, line.events, raw)) == expected


@pytest.mark.parametrize(
    "raw",
    [
        b"80111234 1555 5555 7",
        b"6011      1234 F   1",
        b"S011[#1234|N??]",
        b"5011 181234X12001012",
        b"1011      1234SA 012",
        b"T011  1234 N  12",
    ],
)
def test_a_line_that_cannot_be_read_still_gives_its_account(raw):
    assert (lines.parse(raw), lines.likely_account(raw)) == (None, "1234")


def test_an_alarm_whose_first_character_was_damaged_is_not_taken_for_a_callers_number():
    assert lines.parse(b"4011 181234E12001012") is None
