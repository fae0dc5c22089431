import pytest
from hypothesis import given
from hypothesis import strategies as st

from lhdist.instruments.terms import Instrument
from lhdist.parsing.values import figure_in
from tests.job.samples import book_job, refusal

PLAIN = (
    "id,type,expiry,strike,quantity\n"
    "Zürich,call,2027-03-04,4100,-1500\n"
    "007,vix_put,2027-12-18,22.5,1\n"
)
BOOK = (
    Instrument("Zürich", "call", 76 / 365, 4100, -1500),
    Instrument("007", "vix_put", 1, 22.5, 1),
)
FORMS = {
    "german": "ID;Type;Expiry;Strike;Qty\nZürich;CALL;04.03.2027;4.100;-1.500\n"
    "007;VIX Put;18.12.2027;22,5;\n",
    "american": 'id,type,Maturity,strike,quantity\nZürich,call,3/4/27,"$4,100","(1,500)"\n'
    "007,vix-put,12/18/27,22.50,1\n",
    "spaced": "id\ttype\texpiry\tstrike\tquantity\n Zürich\xa0\tcall \t4 Mar 2027\t4\u202f100\t"
    "−1'500\n007\tｖｉｘ_put\t1Y\t２２．５\t1\n",
    "declared": "sep=|\n" + PLAIN.replace(",", "|"),
    "titled": 'Book; as of today\n"Desk", A\n\n,,,\n' + PLAIN + ",,,,\n\n# the end\n",
    "repeated header": PLAIN.replace("007", "id,type,expiry,strike,quantity\n007"),
    "extra columns": ",bid," + PLAIN.replace("\n", "\n0,1.5,", 2),
    "padded quotes": PLAIN.replace(",call,", ', "call" ,'),
    "trailing commas": PLAIN.replace("0\n", "0,\n").replace("1\n", "1,\n"),
    "old mac": PLAIN.replace("\n", "\r"),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_book_is_read_however_it_is_written(saved, form):
    job = book_job(saved(FORMS[form]))
    assert (job.instruments, job.warnings) == (BOOK, ())


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_a_book_is_read_in_any_unicode(saved, encoding):
    assert book_job(saved(PLAIN.replace("\n", "\r\n").encode(encoding))).instruments == BOOK


@pytest.mark.parametrize("data", [PLAIN.encode("cp1252"), b"caf\xe9\n" + PLAIN.encode()])
def test_bytes_of_a_code_page_are_read_with_a_warning(saved, data):
    job = book_job(saved(data))
    assert job.instruments == BOOK
    assert "Windows-1252" in job.warnings[0]


@pytest.mark.parametrize("label", ["007", "=1+1", "1e3", "NA", "#1", "03/04/2027"])
def test_an_id_stays_as_it_is(saved, label):
    assert book_job(saved(f"id,type,expiry\n{label},vix_future,1\n")).instruments[0].id == label


@pytest.mark.parametrize(
    ("cell", "times"),
    [
        ("2", (0.5, 1)),
        ("6 M", (0.5, 1)),
        ("3M 6M", (0.25, 0.5)),
        ("0,25|0,5", (0.25, 0.5)),
        ('"1/4; 1"', (0.25, 1)),
        ("[0,5]", (0.5,)),
        ("18 Dec 2027", (1,)),
        ("04-Mar-2027 18-Dec-2027", (76 / 365, 1)),
        ("04/03/2027 18/12/2027", (76 / 365, 1)),
        ("n/a", ()),
    ],
)
def test_a_schedule_fits_in_a_cell(saved, cell, times):
    job = book_job(saved(f"type;expiry;fixings\nvariance_swap;1;{cell}\n"))
    assert job.instruments[0].fixings == times


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("type,expiry,strike\ncall,03/04/2027,4000\n", "line 2, expiry: '03/04/2027' may have"),
        ("type,expiry\nvix_future,13/01/2027|01/13/2027|03/04/2027\n", "day or its month first"),
        ("type;expiry;strike\ncall;1;4.100\n", "'4.100' may be 4.1 or 4100"),
        ('type,expiry,strike\ncall,1,"1,234"\n', "'1,234' may be 1.234 or 1234"),
        ("type;expiry;strike\ncall;0,5;22.5\ncall;1;4,100\n", "line 3, strike"),
        ("type,expiry,strike\ncall,1,4,100\n", "line 2: there are more cells than titles"),
        ("type,expiry,strike\ncall,12/2027,4000\n", "part of a date"),
        ("type,expiry,strike\ncall,3M 6M,4000\n", "not a time"),
        ("type,expiry,strike (%)\ncall,1,95\n", "95% is a percentage"),
        ("type,expiry (days),strike\ncall,30,4000\n", "is named expiry"),
        ("type,expiry,quantity\nvix_future,1,-\n", "'-' is not a number"),
        ("type,expiry,strike,Strike\ncall,1,1,2\n", "two columns are named strike"),
        ('type,expiry,id\nvix_future,1,"a\nvix_future,2,b\n', "line 2 is not valid CSV"),
        ('id,type,expiry\n"a\nb",vix_future,1\n\nc,swap,1\n', "line 5, type"),
        ("type,expiry\n", "no rows"),
        ("\n \n", "empty"),
        (bytes(range(256)), "not a text file"),
    ],
)
def test_what_is_unclear_is_refused(saved, text, cause):
    message = refusal(book_job, saved(text))
    assert "book.csv" in message
    assert cause in message


def test_a_point_between_commas_is_decimal(saved):
    assert book_job(saved("type,expiry\nvix_future,1.125\n")).instruments[0].expiry == 1.125


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("type,expiry,quantiy\nvix_future,1,5\n", "did you mean quantity?"),
        ("type,expiry,Quantity (k)\nvix_future,1,5\n", "did you mean quantity?"),
        ("put,1,4000\ntype,expiry,strike\nvix_put,1,20\n", "line 1 is above the header"),
        ("type,expiry,quantity,id\nvix_future,1,1,\nvix_future,1,2,500,\n", "line 3"),
    ],
)
def test_what_may_be_misread_is_warned_of(saved, text, expected):
    (warning,) = book_job(saved(text)).warnings
    assert expected in warning


@given(st.integers(-(10**12), 10**12), st.sampled_from([",.", ".,", " ,", "'.", "\xa0,"]))
def test_a_displayed_number_reads_back(thousandths, marks):
    text = f"{thousandths / 1000:,.3f}".translate(str.maketrans(",.", marks))
    assert figure_in(text, marks[1]) == thousandths / 1000
