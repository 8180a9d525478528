"""Synthetic NEM12 and Green Button files."""

# 2027-01-15 00:00 at UTC+10.
MIDNIGHT = 1_799_935_200


def channel(suffix="E1", unit="kWh", minutes=30, nmi="NMI0000001", configuration=None):
    return f"200,{nmi},{configuration or suffix},1,{suffix},N1,SERIAL,{unit},{minutes},"


def day(values, date="20270115", quality="A", updated="20270201000000"):
    return f"300,{date},{','.join(map(str, values))},{quality},,,{updated},"


def nem12(*records):
    return "\n".join(["100,NEM12,202702010000,MDP,RETAILER", *records, "900", ""])


def entry(content, own, *related):
    links = f'<link rel="self" href="{own}"/>' + "".join(f'<link rel="related" href="{r}"/>' for r in related)
    return f"<entry>{links}<content>{content}</content></entry>\n"


def point(name="7", kind=0):
    content = f"<e:UsagePoint><e:ServiceCategory><e:kind>{kind}</e:kind></e:ServiceCategory></e:UsagePoint>"
    return entry(content, f"UsagePoint/{name}")


def stream(number, values, seconds=3600, start=MIDNIGHT, point="7", **codes):
    """A block, its meter reading and its reading type, in that order so that only links can tie them."""
    codes = {"uom": 72, "flowDirection": 1} | codes
    fields = "".join(f"<e:{tag}>{code}</e:{tag}>" for tag, code in codes.items() if code is not None)
    readings = "".join(
        f"<e:IntervalReading><e:timePeriod><e:duration>{seconds}</e:duration><e:start>{start + i * seconds}"
        f"</e:start></e:timePeriod><e:value>{value}</e:value></e:IntervalReading>\n"
        for i, value in enumerate(values)
    )
    own = f"https://utility.example/espi/resource/UsagePoint/{point}/MeterReading/{number}"
    return (
        entry(f"<e:IntervalBlock>{readings}</e:IntervalBlock>", f"{own}/IntervalBlock/1")
        + entry("<e:MeterReading/>", own, f"{own}/IntervalBlock", f"ReadingType/{number}")
        + entry(f"<e:ReadingType>{fields}</e:ReadingType>", f"ReadingType/{number}")
    )


def feed(*entries):
    return (
        '<?xml version="1.0" encoding="UTF-8"?>\n'
        f'<feed xmlns="http://www.w3.org/2005/Atom" xmlns:e="http://naesb.org/espi">\n{"".join(entries)}</feed>'
    )


def mutations(text, random, count):
    """The text with a few spans cut, repeated or replaced."""
    junk = [
        "",
        "-1",
        "0",
        "1e999",
        "9" * 30,
        "NaN",
        "V",
        "N",
        ",",
        "\n",
        '"',
        "<",
        "é",
        "\0",
        "4",
        "19",
        "38",
        "²",
    ]
    for _ in range(count):
        changed = text
        for _ in range(random.randint(1, 3)):
            at = random.choice([i for i, c in enumerate(changed) if c.isdigit()] or [0])
            end = at + random.choice([0, 1, 1, 1, 2, 10, 200])
            changed = changed[:at] + random.choice([*junk, changed[at:end] * 2]) + changed[end:]
        yield changed
