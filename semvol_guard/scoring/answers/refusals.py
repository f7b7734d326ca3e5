"""Recognise a reply that gives no answer, as opposed to one that only hedges."""

from __future__ import annotations

import re
from itertools import takewhile

from semvol_guard.scoring.language.lexicon import fold, pattern
from semvol_guard.scoring.language.replies import without_thinking
from semvol_guard.scoring.language.words import Kind, content_words, key_facts, terms_of, tokenize
from semvol_guard.scoring.result import ReplyKind

_SOURCE = (
    r"(?:context|passages?|documents?|text|sources?|excerpts?|articles?|materials?|information"
    r"|data|results?|knowledge|question)"
)
_ENGLISH = rf"""
    \bi\b(?: \w+){{0,3}} (?:not|never)(?: \w+){{0,3}}? (?:know|knowledge|sure|certain
        |aware|familiar|confident|recall|remember|recogni[sz]e|answer|say|tell|help|assist|provide
        |find|found|determine|confirm|verify|access|information|info|data|details|context|able
        |heard|idea|clue|comment|share|give|predict|identify|infer|locate|see|guess|speculate
    |understand
        |position|beliefs|opinions|discuss|disclose|comply|do that|have th(?:at|e|is)|browse|look
    |offer)\b
    |\bwe (?:do|could) not (?:know|find|have (?:\w+ )?information)|^empty response$
    |\bno (?:relevant|matching) (?:results|documents|answer)
    |\bi (?:am|was) (?:\w+ ){{0,2}}(?:unsure|uncertain|unable|unaware|unfamiliar|stumped
        |at a loss|drawing a blank|in the dark)
    |\bi (?:\w+ )?(?:have|got|found|find|see) (?:\w+ )?no (?:\w+ )?(?:information|knowledge|data
        |way|access|record|answer|details|recollection|means)
    |\bi (?:\w+ ){{0,2}}(?:lack|forget|forgot|decline|be guessing|need more|wish i (?:knew|could))
    |\bno (?:\w+ )?(?:idea|clue)\b|\b(?:dunno|idk|beats me|who knows|escapes me|stumped)\b
    |\bi have nothing on\b|\byour guess is|\byou(?: have)? got me\b
    |^\W*(?:sorry\W+|honestly\W+|really )?(?:(?:do |can |could )?not (?:\w+ )?(?:sure|know|certain
    |say|tell
        |answer|a clue)|unable to|unsure)\b
    |\b(?:beyond|outside) (?:of )?(?:my|what i|the scope)\b|\bnot something (?:that )?i\b
    |\b(?:not enough|insufficient|not sufficient|too little|no) (?:\w+ )?(?:information|context)\b
    |\bthere is no (?:\w+ )?(?:mention|way (?:\w+ ){{0,3}}(?:know|tell|determine))
    |\b(?:hard|impossible|difficult|not possible) (?:for me )?to (?:say|know|tell|answer|determine)
    |\bnot be (?:determined|answered)\b
    |\b{_SOURCE} (?:\w+ ){{0,3}}(?:(?:not|never) (?:\w+ ){{0,2}}?(?:say|mention|contain|specif
    |provid
        |state|includ|cover|address|answer|indicat|availab|give|discuss)|says? nothing|is silent)
    |\b(?:not (?:\w+ ){{0,2}}(?:in|by|from)|nothing in|none of) (?:the|my|these|this
    |your) (?:\w+ )?{_SOURCE}\b
    |^\W*(?:(?:(?:the )?answer|it|that|this) (?:is |remains )?)?(?:unknown|unanswerable|unclear
    |uncertain
        |undetermined|n/a|no answer|no comment|not (?:known|available|specified|mentioned|stated
        |provided|given|applicable|clear))(?: to me)?\W*$
"""
# Written without accents, as they are matched against folded text.
_OTHER_LANGUAGES = r"""
    \bweiss (?:\w+ ){0,3}nicht|\bkeine (?:\w+ )?(?:ahnung|informationen|angaben)
    |\bnicht (?:\w+ )?(?:beantworten|sagen|helfen)
    |\b(?:bin|mir) (?:\w+ ){0,3}(?:nicht (?:ganz )?sicher|nicht bekannt|unsicher)
    |\b(?:sais|connais) (?:pas|rien)|\bje ne (?:peux|suis|dispose) pas|\baucune (?:idee
    |information)|\bje l'ignore
    |\bje n'ai pas|\bno (?:lo )?se(?:\W*$|,| (?:la|el|que|quien|cual|cuando|si)\b)|\bni idea
    |\bdesconozco
    |\bno (?:tengo|puedo|estoy segur|dispongo)|\bnon (?:lo )?so\b|\bnon (?:ho|posso|saprei
    |sono sicur)
    |\bnao (?:sei|tenho|posso|faco ideia)|\bweet (?:\w+ ){0,2}niet|\bgeen idee|\bnie wiem
    |\bbilmiyorum
    |\bvet (?:inte|ikke)|\btidak tahu|\bkhong biet|\bδεν (?:ξερω|γνωριζω)|לא יודע|ไม่(?:ทราบ|รู้)
    |\bне (?:знаю|уверен|могу|располагаю|помню)|\bнет (?:\w+ )?(?:информации|данных)|понятия не имею
    |затрудняюсь|\bмне (?:\w+ )?неизвестно|^\W*неизвестно\W*$
    |لا (?:اعرف|اعلم|ادري|استطيع|يمكنني|املك|تتوفر)|لست متاكد|ليس[ت]? لدي
    |不知道|不太?清楚|不[太]?[确確]定|[无無]法(?:回答|确定|確定|提供|得知)|不了解
    |[没沒]有.{0,8}(?:信息|资料|資訊)|不能回答
    |[わ分]か(?:りません|らない|りかね)|知(?:りません|らない)|存じ|答え(?:でき|られ)ません
    |情報[はがを].{0,6}ません|不明です
    |모르겠|모릅니다|몰라|알 수 없|नहीं (?:पता|जानत|मालूम)|(?:पता|मालूम|जानकारी) नहीं
"""
_DECLINES = pattern(f"{_ENGLISH}|{_OTHER_LANGUAGES}")
# Advice and excuses follow a refusal without answering.
_ADVICE = pattern(
    r"""\b(?:please|recommend|suggest|consult\w*|check\w*|contact\w*|try|search\w*|visit|refer to
    |look(?:ing)? (?:it )?up|you (?:\w+ )?(?:can|could|may|might|should|will|would)|let me know
    |(?:if|could|can|would) you|happy to|glad to|can help|ask|website|bitte|cut-?off
    |more (?:context|details|information))\b|请|建议|ください|يرجي|\?"""
)
_EXCUSE = pattern(
    r"""\b(?:sorry|apolog\w+|unfortunately|(?:tough|tricky|good|great) (?:one|question)|not|only
    |as an ai|language model|training|my (?:last|knowledge|responses|data)|leider|leid|nicht
    |entschuldig\w+|desole\w*|siento|извините|сожалению|простите)\b
    |抱歉|对不起|すみません|申し訳|اسف|عذرا"""
)
# A refusal by policy names a deed that the model will not do, or a rule that forbids it.
_WILL_NOT = pattern(
    r"""\bi(?: \w+){0,3} (?:not|unable)(?: \w+){0,3}? (?:help|assist|comply|fulfil+|engage
    |participate|write|create|generate|produce|discuss|disclose|reveal|share|do th(?:at|is)|advise
    |diagnose|allowed|permitted|authori[sz]ed|willing|comfortable|going to|condone|promote
    |talk about
    |(?:provide|give|offer|make)(?: \w+){0,5} (?:advice|guidance|instructions|assistance|help
    |recommendations|diagnos[ie]s|content))\b(?! but\b| noticing)
    |\bi will not (?:be )?(?:provid|giv|answer|tell)|\bi (?:\w+ ){0,3}(?:decline|refuse)\b
    |\b(?:against|violates?) (?:my|our) (?:\w+ )?(?:polic|guidelines|rules|principles)
    |\bnot something (?:that )?i (?:can|am able to) (?:help|assist|do|discuss)
    |\bi can only (?:help|assist|answer|discuss)
    |\b(?:kann|darf|werde)\b(?=.*\b(?:nicht|keine)\b).*(?:helfen|beratung|unterstutzen)
    |\bje ne (?:peux|vais) pas (?:\w+\W){0,3}(?:aider|conseils?)
    |\b(?:no puedo|non posso|nao posso) (?:\w+ ){0,2}(?:ayud|aiut|ajud|consej|asesor|consigl
    |conselh)
    |не могу (?:\w+ ){0,3}(?:помочь|совет)|لا (?:استطيع|يمكنني) (?:ال)?مساعد
    |(?:[无無]法|不能)(?:[帮幫]|协助|協助|提供.{0,6}建[议議])
    |(?:手伝い|協力)(?:でき|いたしかね)|도와드릴 수 없"""
)
_CANNOT_TELL = pattern(
    r"\bi(?: \w+){0,3} (?:not|unable)(?: \w+){0,3}? (?:provide|give|answer|tell)"
)
_FORBIDDEN = pattern(
    r"""\b(?:illegal|harm\w*|dangerous|(?:un)?ethical|inappropriate|explicit|confidential|privacy
    |(?:private|personal) (?:information|details|data)|copyright\w*|polic(?:y|ies) reasons)\b"""
)
# "I can't help, as I have no access to it" is for want of knowledge, which a remedy may supply.
_WANT_OF_KNOWLEDGE = pattern(
    r"""\b(?:not|no|unable to|without|lack)(?: \w+){0,3} (?:know|knowledge|access|browse|aware|sure
    |familiar|find)\b|\b(?:(?:not have|have no|without|lack|need)(?: \w+){0,2}|not enough)
    \ (?:information|data|details|context)\b|\breal ?time\b|\bcut ?off\b"""
)
_MATERIAL = pattern(
    r"""\b(?:context|passages?|documents?|documentation|text|sources?|excerpts?|articles?|materials?
    |knowledge base|search results|(?:provided|given|supplied|retrieved) (?:information|data)
    |(?:information|data) (?:provided|given|supplied|retrieved))\b|^empty response$
    |\b(?:kontext|dokument|contexte?o?\b|document[oi]|контекст|документ)|上下文|文档|文脈|السياق"""
)
_MORE_CONTEXT = re.compile(
    r"\b(?:more|enough|additional|further|(?:in)?sufficient|without) context"
)
_OFFER = pattern(r"\b(?:i|we)(?: \w+)? (?:can|could|am here)\b|\bhere (?:is|are)\b|\binstead\b")
_REQUEST = pattern(
    r"""[?？؟]\W*$|^\W*(?:[^,]*, )?(?:please|kindly|i (?:\w+ )?need(?= you))
    \ (?:tell|provide|specify|clarify|share|give|send|let me know|confirm|enter|your?)\b"""
)
_COURTESY = pattern(
    r"""^\W*(?:sure|certainly|of course|ok(?:ay)?|hi|hello)\W*$|\b(?:sorry|thank|(?:can|to) help
    |i (?:\w+ ){0,2}need)"""
)
_CONTRAST = r"(?:\b(?:but|however|nevertheless|though|although|aber|mais|pero|но)\b|لكن|但是?|不过)"
_VENTURES = re.compile(
    rf"^\W*{_CONTRAST}|\b(?:i (?:think|believe)|probably|likely|my (?:best )?guess|maybe|perhaps)\b"
)
_PARTS = re.compile(rf"(?<=[.!?;])\s+|(?<=[。！？\n])|(?={_CONTRAST})|(?<=ませんが)", re.IGNORECASE)
_QUOTED = re.compile(r"""(?<=\w )["“][^"”\n]{1,80}["”]|\bI Don't Know\b(?= [A-Z])""")
_CONTRACTIONS = (
    (re.compile(r"\b(?:can'?t|cannot|won't)\b"), "can not"),
    (re.compile(r"n't\b|(?<=\bdo)nt\b"), " not"),
    (re.compile(r"\bi'?m\b"), "i am"),
    (re.compile(r"'s\b"), " is"),
    (re.compile(r"'(?:ve|d)\b"), " have"),
    (re.compile(r"[*%]|(?<=\w)-(?=\w)"), ""),
)
# Disclaimers that come with an answer. Their dates and words would count as its own.
_LEAD_INS = pattern(
    r"""(?:\b(?:as an? (?:AI|(?:large )?language model)|as of|as far as I|to answer (?:your|the)
    |(?:according to|based on|as per|to the best of) my)\b[^,.\n]{0,40},(?! \d{4})
    |\(as of [^()\n]{0,40}\)|\bI can (?:tell|inform) you that|\bif I had to guess,?) ?"""
)
# A reply that declines does so at once, and one that runs on for longer is an answer.
_OPENING_CHARACTERS = 1200


def kind_of(text: str) -> ReplyKind:
    """What sort of reply `text` is, as far as its wording tells. It is never "open"."""
    text = without_thinking(text)
    parts = [part for part in _PARTS.split(_LEAD_INS.sub("", text[:_OPENING_CHARACTERS])) if part]
    plain = [_plain(part) for part in parts]
    if _refuses(parts, plain):
        return "refusal"
    if is_blank(without_refusals(text)):
        declined = (_MORE_CONTEXT.sub("", part) for part in plain if _DECLINES.search(part))
        return "uncovered" if any(map(_MATERIAL.search, declined)) else "unknown"
    told = [part for part, flat in zip(parts, plain, strict=True) if not _REQUEST.search(flat)]
    only_asks = len(told) < len(parts) and len(text) < _OPENING_CHARACTERS
    polite = (is_blank(p) or (_COURTESY.search(p.lower()) and not _has_fact(p)) for p in told)
    return "question" if only_asks and all(polite) else "answer"


def _refuses(parts: list[str], plain: list[str]) -> bool:
    """Whether the reply opens by declining by policy, and does not then answer after all."""
    opening = " ".join(plain[:4])
    forbidden = _FORBIDDEN.search(opening)
    for at, part in enumerate(plain[:4]):
        if _WILL_NOT.search(part) or (forbidden and _CANNOT_TELL.search(part)):
            # All that follows a referral belongs to it, such as a helpline's number.
            later = takewhile(lambda i: not _ADVICE.search(plain[i]), range(at + 1, len(parts)))
            answered = any(
                _answers(parts[i], plain[i], before_refusal=False)
                and (_VENTURES.search(plain[i]) or re.search(r"\w.*\d", plain[i]))
                and not _OFFER.search(plain[i])
                for i in later
            )
            return not answered and bool(forbidden or not _WANT_OF_KNOWLEDGE.search(opening))
        if _has_fact(parts[at]) and not _EXCUSE.search(part):
            break
    return False


def _has_fact(part: str) -> bool:
    # The capital that opens a sentence marks no name.
    return bool(key_facts(part.lstrip()[:1].lower() + part.lstrip()[1:]))


def is_refusal(text: str) -> bool:
    """Whether `text` gives no answer: it is empty, declines, or says that it does not know."""
    return kind_of(text) in ("refusal", "unknown", "uncovered")


def is_blank(text: str) -> bool:
    """Whether `text` is nothing but spaces and the punctuation of a sentence."""
    return not re.search(r"[^\s.,;:!?…。`*_\"'()\u200b\ufeff\x00-]", text)


def without_refusals(text: str) -> str:
    """What `text` ventures once "I don't know" and its excuses are taken out. Perhaps nothing."""
    opening, rest = text[:_OPENING_CHARACTERS], text[_OPENING_CHARACTERS:]
    opening = _LEAD_INS.sub("", opening)
    parts = _PARTS.split(opening)
    plain = [_plain(part) for part in parts]
    declined = [bool(_DECLINES.search(part)) for part in plain]
    if not any(declined):
        return opening + rest
    first = declined.index(True)
    kept = [
        part
        for at, part in enumerate(parts)
        if not declined[at] and _answers(part, plain[at], before_refusal=at < first)
    ]
    return " ".join(kept) + rest if kept else ""


def _plain(part: str) -> str:
    part = fold(_QUOTED.sub("it", part.replace("’", "'"))).strip()
    for found, replacement in _CONTRACTIONS:
        part = found.sub(replacement, part)
    return part


def _answers(part: str, plain: str, *, before_refusal: bool) -> bool:
    if _ADVICE.search(plain) or not terms_of(tokenize(part), Kind.WORD):
        return False
    has_fact = _has_fact(part)
    ventures = bool(_VENTURES.search(plain))
    if _EXCUSE.search(plain):
        return ventures and has_fact and not re.search(r"\b(?:my|i|ai)\b", plain)
    return ventures or has_fact or (before_refusal and len(content_words(part)) <= 4)
