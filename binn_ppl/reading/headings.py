"""What a heading says of its column."""

import re


def _words(heading: str) -> str:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading).lower()
    return " ".join(re.findall(r"[^\W\d_]+|\d+", spaced))


def bare(heading: str) -> str:
    """A heading in lower case, without punctuation or a unit in brackets."""
    return _words(re.sub(r"[(\[].*", "", heading))


def _any_word(words: str) -> re.Pattern:
    return re.compile(rf"\b({words.replace(' ', '|')})\b")


_TIME = _any_word(
    "times? timepoint timestamp datetime elapsed zeit temps tiempo tempo tijd date datum "
    "unix(time)? epoch"
)
_TIME_UNIT = re.compile(
    r"(t|age|days?|tage?|weeks?|months?|years?|hours?|hrs?|minutes?|mins?|seconds?|secs?)"
    r"( (in )?(s|sec|min|h|hrs?|hours|d|days|weeks))?|(days?|hours?|weeks?) (after|post|since) .*"
)
_TEMPERATURE = re.compile(
    r"(^|.* )(temp|temp[e\u00e9]ratur[ea]?|celsius)( (c|deg|\d+).*)?|t (deg )?c|deg c",
    re.IGNORECASE,
)
_DEGREES = re.compile(
    r"^(t\W{0,2}\u00c2?[\u00b0\u00ba\ufffd?].*|t[^\x00-\x7f]{1,4} .*|\W*[\u00b0\u00ba]c\W*)$",
    re.IGNORECASE,
)
_COUNTER = re.compile(
    r"(cycle|row|line|read(ing)?)( (nr|no|num|number|index))|cycle|rownames|index|nr|no"
)
_READING_NUMBER = re.compile(
    r"(kinetic )?(cycle|read(ing)?|repeat|iteration)( (nr|no|num|number|index))?"
)
_ELAPSED = re.compile(r"(time )?elapsed( .*)?|hours?|hrs?|minutes|seconds")
_STUDY_DAYS = re.compile(
    r"(study|treatment|experiment(al)?) (days?|weeks?|hours?)|dp[a-z]|days? (of|on) .*"
)
_CHANNEL = re.compile(
    r"channel|wavelengths?|filter ?set|filter|measurement( type)?|fluorophore|signal"
)
_STATISTIC = re.compile(
    r"(mean|average|avg|median|total|sum|sd|std|stdev|std dev|sem|se|cv|min|max)"
)
_SUMMING_UP = re.compile(
    r"n|(.* )?(mean|average|avg|median|mittelwert|sd|stdev|sem|st(d|andard)? (dev|err)\w*)( .*)?"
)
_MEMBER = r"mouse|mice|rat|animal|subject|patient|plant|tumou?r|sample|replicate|(ear )?tag|cage|id"
_HEADS_SERIES = re.compile(rf"({_MEMBER})( (id|no|nr|number|tag|name))?")
_DILUTION = re.compile(r"(plated |sample )?dil(ution)?( (factor|plated))?|df")
_DOSE = _any_word("doses? conc concentrations? [munp]m [mun]g")
_SERIES = _any_word(
    "series wells? id replicates? reps? mouse animal subject sample plot curve individual"
)
_BLANK = _any_word("blanks? blk blanco blanc leerwert")
# Among conditions, "medium" alone may lie between "low" and "high".
_NO_CELLS = re.compile(r"sterile.*|empty|media|medi(um|a) only|no cells?")
_STERILE = re.compile(rf"{_NO_CELLS.pattern}|medium|water|n ?a|nan|")
_BATCH = re.compile(r"(plate|day|date|batch|run|experiment)( (id|no|number|name))?")
_REPLICATE = re.compile(
    r"(bio(logical)? ?)?(culture|clone|colony|isolate|rep|replicate)( (id|no|number))?"
)
_DESIGN = _any_word(
    "strain conc concentration dose treatment condition group year row col column plate "
    "arm cohort genotype"
)
_MEASURE = _any_word(
    "values? od abs absorbance density weight mass biomass volume vol size counts? cfu cells cover "
    "length height area diameter observation gfp rfp yfp rfu fluorescence luminescence ph humidity"
)
_SIZE = _any_word("od abs absorbance biomass cfu cells counts? dv 5[4-9]\\d 6[0-6]\\d")


def time_rank(heading: str) -> int:
    """2 for a heading that says time, 1 for one that only suggests it (day, t), else 0."""
    if len(heading) > 40 or is_temperature(heading) or heading.endswith(":"):
        return 0
    return 2 if _TIME.search(_words(heading)) else int(bool(_TIME_UNIT.fullmatch(bare(heading))))


def is_temperature(heading: str) -> bool:
    """Whether the column is a thermometer. A condition such as "WT 37°C" is not."""
    in_degrees = bare(heading) == "t" and re.search(r"[\u00b0\u00ba]|[(\[]C[)\]]", heading)
    return bool(_TEMPERATURE.fullmatch(bare(heading)) or _DEGREES.match(heading) or in_degrees)


def is_counter(heading: str) -> bool:
    """Whether the column numbers the rows."""
    return heading == "#" or bool(_COUNTER.fullmatch(bare(heading)))


def numbers_readings(heading: str) -> bool:
    """Whether the column says which reading of the plate a row is."""
    return bool(_READING_NUMBER.fullmatch(bare(heading)))


def is_elapsed(heading: str) -> bool:
    """Whether the column is the time since the start, as opposed to a date or a time of day."""
    return bool(_ELAPSED.fullmatch(bare(heading)))


def names_days(heading: str) -> bool:
    """Whether a row counts the days, weeks or hours of a study."""
    return bool(time_rank(heading) or _STUDY_DAYS.fullmatch(bare(heading)))


def names_channel(heading: str) -> bool:
    """Whether the column says what was measured in a row."""
    return bool(_CHANNEL.fullmatch(bare(heading)))


def names_reading(label: str) -> bool:
    """Whether a label is BMG's name for a channel."""
    return "Raw Data" in label


def names_well(heading: str) -> bool:
    """Whether the column may hold names of wells."""
    return bool(re.search(r"\b(wells?|position)\b", _words(heading)))


def is_statistic(heading: str) -> bool:
    """Whether the row or column sums up the others."""
    return bool(_STATISTIC.fullmatch(bare(heading)))


def sums_up_rows(label: str) -> bool:
    """Whether a row among series sums them up, as "Group mean" and "n" do."""
    return is_statistic(label) or bool(_SUMMING_UP.fullmatch(_words(label)))


def heads_series(heading: str) -> bool:
    """Whether it stands over the names of animals or samples, and is not one of them."""
    return bool(_HEADS_SERIES.fullmatch(bare(heading)))


def names_dilution(heading: str) -> bool:
    """Whether the column says how much a sample was diluted."""
    return bool(_DILUTION.fullmatch(bare(heading)))


def names_dose(heading: str) -> bool:
    """Whether the column holds amounts of a drug."""
    return bool(_DOSE.search(" ".join(re.findall(r"[a-z]+", heading.lower()))))


def names_amount(heading: str) -> bool:
    """Whether the column may hold what was given at each time."""
    return bare(heading) in ("dose", "amt", "amount")


def names_series(heading: str) -> bool:
    """Whether the column says which curve a row belongs to."""
    return bool(_SERIES.search(_words(heading)))


def names_blank(label: str) -> bool:
    """Whether a series is called a blank."""
    return bool(_BLANK.search(_words(label)))


def names_sterile(label: str) -> bool:
    """Whether a label in place of a dose says that the well holds no cells, or says nothing."""
    return names_blank(label) or bool(_STERILE.fullmatch(_words(label)))


def names_no_cells(label: str) -> bool:
    """Whether a label of a condition says that the well is a blank."""
    return bool(_BLANK.fullmatch(_words(label)) or _NO_CELLS.fullmatch(_words(label)))


def names_ph(heading: str) -> bool:
    """Whether the column holds a pH."""
    return "ph" in re.findall(r"[a-z]+", heading.lower())


def names_batch(heading: str) -> bool:
    """Whether the column says which series were run together."""
    return bool(_BATCH.fullmatch(_words(heading)))


def names_replicate(heading: str) -> bool:
    """Whether the column tells replicates of one condition apart."""
    return bool(_REPLICATE.fullmatch(_words(heading)))


def names_design(heading: str) -> bool:
    """Whether the column holds a condition of the experiment."""
    return bool(_DESIGN.search(_words(heading)))


def measure_in(heading: str) -> str:
    """The kind of measurement that the heading names, with its wavelength, or nothing."""
    found = _MEASURE.search(_words(heading))
    wavelength = re.search(r"(?<!\d)[3-9]\d\d(?!\d)", heading)
    return found[0] + (wavelength[0] if wavelength else "") if found else ""


def size_rank(heading: str) -> int:
    """2 for a heading that says a population's size, 1 for another measurement, else 0."""
    words = _words(heading)
    return 2 if _SIZE.search(words) else int(bool(measure_in(heading)) or "measure" in words)
