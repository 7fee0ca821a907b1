"""What the name of a column says about its role."""

import re
import unicodedata

_TIME_UNITS = "h|hr|hrs|hour|hours|min|mins|minutes|s|sec|seconds|days|weeks|months|years|cycles"
_BRACKETS = r"\([^()]*\)|\[[^\[\]]*\]"

# Names so plain that the column is used without being asked for.
_PLAIN = {
    "time": r"(times?|t|life|lifetimes?|duration|ttf|(failure|survival|test) times?|lower"
    rf"|time lower|lower (time|bound)|(time|{_TIME_UNITS}) to failure)( (in )?({_TIME_UNITS}))?"
    r"|hours|hrs|minutes|seconds|days|weeks|months|years|cycles",
    "event": r"event|status|state|(is |has )?failed|fail|failure|(state |status )?f (or )?s",
    "censored": r"(is )?(right )?censored|(is )?suspended|survived|run ?out",
    "upper": rf"(upper|time upper|upper (time|bound))( (in )?({_TIME_UNITS}))?",
    "count": r"counts?|qty|quantity|unit count|number (in state|of units)",
    "stress": r"stress( level)?",
}
_MEASURE = rf"(?:time|t|interval|bound|{_TIME_UNITS})"
_NUMBER = r"(?:(?:number|num|no|n|qty|units) )?(?:of )?(?:units )?"
# Names from the layouts of Minitab, JMP, R, Weibull++ and the textbooks. They have other uses too,
# so they count only where no plain name does.
_CUSTOMARY = {
    "lower": rf"({_MEASURE} ?)?(start|left|lower|low|from|l)( {_MEASURE})?|(time|t) ?1"
    r"|last inspect(ed|ion)( time)?",
    "upper": rf"({_MEASURE} ?)?(end|right|upper|high|to|r|u)( {_MEASURE})?|(time|t) ?2"
    r"|state end time",
    "time": r"state end time|time to f or s|time failed",
    "status": r"cens(or|oring)?( (type|status|code|indicator))?|condition f or s",
    "count": r"freq|frequency",
    "tested": rf"{_NUMBER}(tested|inspected)",
    "failed": rf"{_NUMBER}(failed|failures|fails?)",
}
# Names that suggest a role, so that an unused column draws a warning or an error.
_SUGGESTIVE = {
    "event": r"\b(events?|status|state|fail(s|ed)?|failures?$|outcome|result|delta$|observed"
    r"|dead|died|broken?|uncensored)\b",
    "censored": r"\b(cens|(right|left)?censor\w*|suspen\w*|surviv\w*|run ?outs?|alive|ok|passed"
    r"|pass|working|running|removed|removals|withdrawn)\b",
    "upper": rf"\b(upper|lower|right|left|tr|tl)\b|^((time|interval|{_TIME_UNITS}) )?"
    rf"(start|end|stop|entry|from|to|max|hi|high|2)( (time|{_TIME_UNITS}))?$|\binspect|^(t|time)2$",
    "count": r"\b(counts?|cnt|qty|quantity|freq|frequency|weights?|wt|units|multiplicity)\b"
    r"|^(n|num|number|amount)\b|^failures$|^no (of|failed)\b",
    "stress": r"\b(stress|temp|temperature|celsius|kelvin|fahrenheit|k?v|volts?|voltage|load"
    r"|humidity|rh|current|pressure)\b",
    "unit": r"^((test )?(unit|serial|sample|specimen|device|dut|part|item|subject|component))"
    r"( (id|no|nr|num|number|name))?$|^(id|sn|s n)$",
    "truncation": r"\b(trunc?\w*|entry|cut ?off)\b",
}
# The names of the columns in a table of step profiles.
_STEP = r"((step|segment|stage) )?"
_WHEN = rf"( time)?( (in )?({_TIME_UNITS}))?"
_OF_STEPS = {
    "profile": r"((step|stress|test) )?(profile|schedule)( (name|id|no|number))?",
    "start": rf"{_STEP}(time )?(start|starts|begin|begins|from){_WHEN}",
    "end": rf"{_STEP}(time )?(end|ends|stop|until|to){_WHEN}",
    "duration": rf"{_STEP}(duration|length|dwell|hold){_WHEN}",
    "time": rf"{_STEP}(t|time|{_TIME_UNITS})( (in )?({_TIME_UNITS}))?",
    "number": r"(step|segment|stage)( (no|number))?",
}
_END_WORDS = r"(?i)(?<![a-z])(start|lower|left|low|from|bound|last inspect(ed|ion))(?![a-z])"
_UNIT = re.compile(rf"{_BRACKETS}|{_TIME_UNITS}|(°|deg)? ?[cfk]|[km]?[va]|[km]pa|% ?(rh)?|units?")


def fold(name: object) -> str:
    """Return a name without its case, stray spaces and invisible characters, for comparison."""
    text = " ".join(unicodedata.normalize("NFKC", str(name)).casefold().split())
    return "".join(filter(str.isprintable, text)).strip()


def _words(name: str) -> str:
    """Return a name as lower-case words with spaces between: "FailureTime" is "failure time"."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", name[:200])
    return " ".join(re.findall(r"[^\W_]+", fold(spaced)))


def plain_role(name: str) -> str | None:
    """Return the role that a name such as "Time (h)" states unambiguously, or None."""
    words = _words(re.sub(_BRACKETS, " ", name[:200]))
    return next((role for role, names in _PLAIN.items() if re.fullmatch(names, words)), None)


def step_role(name: str) -> str | None:
    """Return the role of a column in a table of step profiles. A stress has none."""
    words = _words(re.sub(_BRACKETS, " ", name[:200]))
    return next((role for role, names in _OF_STEPS.items() if re.fullmatch(names, words)), None)


def time_label(name: str, unit: str, lower_end: bool) -> str:
    """Return the label of time in reports. A lower end's heading, "Start (h)", gives "Time (h)"."""
    label = " ".join((re.sub(_END_WORDS, " ", name) if lower_end else name).split()).strip("_ ")
    label = f"{label} ({unit})" if unit and fold(unit) not in _words(label).split() else label
    return label if _words(re.sub(_BRACKETS, " ", label)) else f"Time {label.strip()}".strip()


def is_customary(name: str, part: str) -> bool:
    """Return whether other programs use the name for that part of a table."""
    # Brackets give a time its unit, but may make a count something else: "Failed (%)".
    if part in ("lower", "upper", "time"):
        name = re.sub(_BRACKETS, " ", name[:200])
    return bool(re.fullmatch(_CUSTOMARY[part], _words(name.replace("%", " percent "))))


def suggests(name: str, role: str) -> bool:
    """Return whether a name holds a word that hints at the role."""
    spellings = (name, re.sub(_BRACKETS, " ", name[:200]))
    return any(re.search(_SUGGESTIVE[role], _words(spelling)) for spelling in spellings)


def is_time_word(text: str) -> bool:
    """Return whether a text is only a word for time or one of its units, as "t" and "Week" are."""
    words = _words(re.sub(_BRACKETS, " ", text[:200]))
    return bool(re.fullmatch(rf"t|time|d|day|w|wk|week|month|year|cycle|kh|{_TIME_UNITS}", words))


def are_a_series(headings: list[str]) -> bool:
    """Return whether headings differ only in their numbers or one letter, as units' names do."""
    stems = {re.sub(r"\d+|\b[a-z]\b|\b[a-z](?=\d)", "", _words(x)).strip() for x in headings}
    return len(headings) > 1 and len(stems) == 1


def is_unit(cell: object) -> bool:
    """Return whether a cell is a unit of measurement, such as "h", or is all in brackets."""
    return bool(_UNIT.fullmatch(fold(cell)))
