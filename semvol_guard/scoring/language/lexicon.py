"""Word lists: which words carry no claim, which deny one, and which exclude each other."""

from __future__ import annotations

import functools
import re
import unicodedata

_ACCENTS = re.compile("[\u0300-\u036f\u0591-\u05c7\u0640\u064b-\u065f]")
_LETTERS = str.maketrans("’øłđىة٠١٢٣٤٥٦٧٨٩", "'oldيه0123456789")


def fold(word: str) -> str:
    """`word` without case or accents."""
    if word.isascii():
        return word.lower()
    bare = _ACCENTS.sub("", unicodedata.normalize("NFD", word.casefold()))
    return unicodedata.normalize("NFC", bare).translate(_LETTERS)


_ENDINGS = (
    (re.compile(r"(?<=[a-z]{3})(?:ies|ied|ie)$"), "y"),
    (re.compile(r"(?<=[a-z]{3})(?:ings?|ed|es|e|(?<![su])s)$"), ""),
    (re.compile(r"(?<=[a-z]{2})([b-df-hj-np-tv-z])\1"), r"\1"),
    (re.compile(r"(?<=[а-я]{3})(?:[ая]ми|[ое]го|[ое]му|[аеиоуыья]{1,2}[мх]?)$"), ""),
    (re.compile("(?<=[가-힣]{2})(?:입니다|이에요|예요|이다|에서|[은는이가의을를에])$"), ""),
    (re.compile("^(?:[وبفك]?ال|لل)(?=...)"), ""),
)


@functools.lru_cache(maxsize=8192)
def stem(word: str) -> str:
    """A folded word without its inflection."""
    for ending, replacement in _ENDINGS[: 3 if word.isascii() else None]:
        word = ending.sub(replacement, word)
    return word


def listed(words: str) -> frozenset[str]:
    """The set of the space-separated `words`, without case or accents."""
    return frozenset(fold(words).split())


def pattern(wrapped: str, flags: int = re.IGNORECASE) -> re.Pattern[str]:
    """Compile a pattern written over several lines. Only line breaks and indents are dropped."""
    return re.compile(re.sub(r"\n\s*", "", wrapped), flags)


STOP_WORDS = listed(
    """a about after again all also although am an and another any are around as at be because been
    before being between both but by can could did do does during each either for from furthermore
    had has have having he hence her here hers him his how however i if in into is it its itself
    just let may me might mine moreover must my near nevertheless of on onto or other our out over
    own per shall she should since so some such than that the their them then there therefore these
    they this those though through thus to too under until up upon us very via was we well were what
    when where whereas whether which while who whom whose why will with within would yet you your
    的 是 在 了 和 与 及 为 于 这 那 它 他 她 我 你
    吗 呢 吧 啊 么 什 哪 谁 个 有 由 被 也 就 而 之 其"""
)

FOREIGN_STOP_WORDS = tuple(
    frozenset(words.split())
    for words in (
        """der die das den dem des ein eine einer einen einem eines und oder aber ist sind war
        waren wird werden wurde wurden hat haben hatte von vom zu zum zur im in an am auf aus bei
        mit nach für über um als es er sie ich wir man sich dass was wer wie wo wann welche welcher
        welches auch etwa ungefähr also
        heißt lautet antwort natürlich jahr jahre liegt gibt beträgt""",
        """le la les un une des du de et ou mais est sont était été a ont au aux en dans sur par
        pour avec que qui quel quelle ce cette il elle je se son sa ses réponse environ""",
        """el la los las un una de del y o pero es son era fue ha han al en por para con que quién
        cuál cuándo se su sus lo está tiene respuesta año""",
        """il lo la gli le un una di del della e o ma è sono era stato ha da dal in nel per con che
        chi qual si risposta""",
        """o a os as um uma de do da dos das e ou mas é são foi tem em no na por para com que quem
        qual se resposta""",
        """и или а но в во на с со к по из от до за у о об для это этот эта он она оно они я мы вы
        его её ее их был была было были есть является что кто как где когда какой какая какое
        сколько же ли бы ответ конечно году год года около примерно город составляет""",
        """في من إلى الى على عن مع هو هي هم هذا هذه ذلك تلك التي الذي ما ماذا متى أين كم هل و أو او
        أن إن ان كان كانت قد لقد إنها إنه انها انه عام سنة مدينة الجواب الإجابة حوالي""",
    )
)

# These words frame an answer without being one, so swapping them changes no claim.
FRAMING_WORDS = frozenset(
    stem(word)
    for word in listed(
        """absolutely according actually ago ah almost already always answer anything appear
        approx approximately ask assume base become became begin began believe best bit born bring
        build built call came certain certainly check clear come common complete conclude
        conclusion consider consist contain context correct course create current definitely
        describe detail document dr else end equal even ever exact example excellent explain fact
        famous far feel final find finish follow found free further general get give given glad go
        good got great guess happen happy held hello help hey hi hmm hold home hope include indeed
        info information interesting just knew know knowledge known like likely located look lord
        made make many maybe mean memory mention mr mrs ms much name need note now occur offer
        oh ok okay one only option overall passage perhaps place please president prof professor
        provide put question quick quite rather reach recall refer remember result right roughly
        said say see seem serve short simple sir sit situated source stand state still sure take
        taken tell term text thank thing think thought time title today took total turn type use
        want way went word work write written wrote year
        autor автор
        年 答 案 约 写 创 作 著 市 位 城 叫 称"""
    )
)

NEGATIONS = listed(
    """not no never cannot neither nor none nothing nobody without nicht kein keine keinen keiner
    nie niemals pas jamais non não nunca не нет никогда нельзя لا ليس ليست لم لن غير 不 没 沒 未
    无 無 非 ない ません なかった 않 아니 नहीं"""
)
JOINERS = listed("and or und oder et y и 和 و")
YES = listed("yes yeah yep yup true correct ja oui sí sim да نعم 是的 对 对的 是 はい 네 हाँ")
NO = listed("no nope nah false incorrect nein non não нет لا كلا 不 不是 不对 否 いいえ 아니요 नहीं")

# Within a group, words on different sides of a slash exclude each other.
_CONTRASTS = """increase rise rose raise grow grew gain up higher more above greater larger bigger
    / decrease fall fell drop reduce decline shrink shrank down lower less fewer below smaller;
    before earlier prior / after later; high tall / low; large big / small; largest biggest /
    smallest; longer / shorter; longest / shortest; highest / lowest; most / least; maximum max /
    minimum min; first / last; fast faster / slow slower; hot warm hotter warmer / cold cool colder
    cooler; older / younger newer; heavier / lighter; better / worse; strong stronger / weak weaker;
    safe harmless / dangerous toxic harmful poisonous; true / false; positive / negative / neutral;
    correct right / wrong left; win won / lose lost; allow permit legal / forbid forbidden prohibit
    ban banned; accept approve grant / reject deny refuse; pass succeed success / fail failure;
    open / close; enable / disable; include / exclude; require mandatory / optional; buy / sell;
    import / export; inside / outside; alive / dead; guilty / innocent; odd / even; prime /
    composite; acid acidic / alkaline basic; benign / malignant; male / female; public / private;
    always / sometimes / rarely; all / some; profit / loss; north northern / south southern / east
    eastern / west western; spring / summer / autumn / winter; morning / afternoon / evening;
    hour hourly / day daily / week weekly / month monthly / year yearly annually;
    solid / liquid / gas; red / orange / yellow / green / blue / purple / pink / brown / black /
    white / grey gray; clockwise / anticlockwise counterclockwise; < / >; + / -"""
_NEGATING_PREFIXES = ("un", "in", "im", "il", "ir", "non", "dis", "не")
_SIDES = {
    form: (group, side)
    for group, sides in enumerate(_CONTRASTS.split(";"))
    for side, words in enumerate(sides.split("/"))
    for word in words.split()
    for form in (word, stem(word))
}


def side_of(term: str) -> tuple[int, int] | None:
    """The numbers of a stem's group of opposites and of its side in that group, or `None`."""
    return _SIDES.get(term)


def opposed(first: str, second: str) -> bool:
    """Whether two stems exclude each other, as "rise" and "fall" or "safe" and "unsafe" do."""
    if first in _SIDES and second in _SIDES:
        return _SIDES[first][0] == _SIDES[second][0] and _SIDES[first] != _SIDES[second]
    short, long = sorted((first, second), key=len)
    return len(short) > 2 and long.endswith(short) and long[: -len(short)] in _NEGATING_PREFIXES
