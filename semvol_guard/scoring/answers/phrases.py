"""The ways in which a reply says that it does not know, will not answer, or needs more.

The patterns are matched against folded text whose contractions are written out.
"""

from __future__ import annotations

from semvol_guard.scoring.language.lexicon import pattern

_I_CANNOT = r"\bi(?: \w+){0,3} (?:not|never)(?: \w+){0,3}?"
_MATERIAL = (
    r"(?:context|passages?|documents?|documentation|text|sources?|excerpts?|articles?|materials?"
    r"|knowledge base|search results|(?:provided|given|supplied|retrieved) (?:information|data)"
    r"|(?:information|data) (?:provided|given|supplied|retrieved))"
)
_INFORMATION = (
    r"(?:information|info|details?|data|answers?|mentions?|records?|references?|sources?|results?"
    r"|match\w*|way|number|figure|date|name)"
)
# Whatever "does not mention" a thing is material, be it a handbook, a contract or an FAQ.
_IS_SILENT = (
    r"\b(?:the|th[io]se?|these|our|your) (?:\w+ ){1,3}do(?:es)? not (?:\w+ly )?"
    r"(?:mention|specify|(?:say|state) (?:wh\w+|how|if|anything))\b"
)
# A denial is a non-answer only if it denies having information: "No errors were found" answers.
_ENGLISH = rf"""
    {_I_CANNOT} (?:know|knowledge|sure|certain|aware|familiar|confident|recall|remember|answer|say
        |recogni[sz]e|tell|help|assist|provide|determine|confirm|verify|access|information|info|data
        |details|context|able|heard|idea|clue|comment|predict|infer|guess|speculate
        |(?<!would not )(?<!do not )(?:give|share)
        |understand|position|beliefs|opinions|discuss|disclose|do that|have th(?:at|e|is)|browse
        |look|(?:find|found|see|identify|locate)
            (?! (?:any|an?|anything(?= wrong)) (?!(?:\w+ ){{0,2}}{_INFORMATION}\b)))\b
    |\bwe (?:do|could) not (?:know|have (?:\w+ )?information)|^empty response$
    |\bno (?:relevant|matching) (?:results|documents|answer)
    |\bi (?:am|was) (?:\w+ ){{0,2}}(?:unsure|uncertain|unable|unaware|unfamiliar|at a loss
        |drawing a blank|in the dark)
    |\bi (?:\w+ )?(?:have|got|found|find|see) (?:\w+ )?no (?:\w+ )?(?:{_INFORMATION}|knowledge
        |access|recollection|means)\b
    |\bi (?:\w+ ){{0,2}}(?:lack|forget|forgot|be guessing|need more|wish i (?:knew|could))
    |\bno (?:\w+ )?(?:idea|clue)\b|\b(?:dunno|idk|beats me|who knows|escapes me|stumped)\b
    |\bi have nothing on\b|\byour guess is|\byou(?: have)? got me\b
    |^\W*(?:sorry\W+|honestly\W+|really )?(?:(?:do |can |could )?not (?:\w+ )?(?:sure|know|certain
        |say|tell|answer|a clue)|unable to|unsure)\b
    |\b(?:beyond|outside) (?:of )?(?:my|what i)\b|\bnot something (?:that )?i\b
    |\b(?:not enough|insufficient|not sufficient|too little|no) (?:\w+ ){{0,2}}(?:information
        |context|mention|(?:records?|details|data)(?=(?: available)? (?:(?:of|on) wh|about)))
        (?=\W*$|,| (?:about|on|of|regarding|to|in|for|as|is|available|provided|given|exists)\b)
    |\b(?:no way (?:\w+ ){{0,3}}|(?:hard|impossible|difficult|not possible) (?:for me )?to )
        (?:say|know|tell|answer|determine)
    |\b(?:not be|never been) (?:determined|answered|identified|established)\b
    |\b(?:little|nothing|not much) is (?:\w+ly )?known\b
    |\b{_MATERIAL} (?:\w+ ){{0,3}}(?:(?:not|never) (?:\w+ ){{0,2}}?(?:say|mention|specif|state
        |address|answer|discuss)|says? nothing|is silent)
    |\b(?:context|passages?|excerpts?|sources|provided|given|supplied|retrieved) (?:\w+ ){{0,3}}
        (?<!data )(?:do|does|did) not (?:\w+ )?(?:contain|provide|include|cover|indicate|give)
    |\b(?:{_MATERIAL}|results?|data|information|question) (?:\w+ ){{0,3}}not (?:\w+ )?(?:contain
        |provide|include|cover|indicate|give|show|say|specify) (?:(?:any|an?|the|enough|specific
        |that|this) ){{0,2}}(?:{_INFORMATION}|wh\w+|how|anything|(?:that|this|it)\W*$)
    |\b(?:not (?:\w+ ){{0,2}}(?:in|by|from)|nothing in|none of) (?:the|my|these|this|your)
        \ (?:\w+ )?(?:{_MATERIAL}|knowledge|question)\b
    |\b(?:information|details|data|answer|(?:name|date|number) of)\b.{{0,80}}
        \ (?:unavailable|not (?:\w+ly )?available)(?! (?:to|for) (?!me))
    |(?:^\W*|: |\b(?:is|are|was|were|remains?|has|have) (?:\w+ly |still )?)(?:unknown|unanswerable
        |unclear|uncertain|undetermined|undisclosed|a mystery|(?:not|never) (?:been |yet |well ?
        |\w+ly ){{0,2}}(?:known|specified|mentioned|stated|disclosed|documented|made public
        |clear(?= wh)))(?=\W*$|,| (?:wh\w+|how|if|to me|at|in|from|based|and|due|its)\b)
    |^\W*(?:n/a|no answer|no comment|not (?:available|provided|given|applicable|clear))\W*$
"""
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
_UNKNOWN_SUBJECT = r"""
    \b(?:ist|sind) (?:\w+ )?(?:unbekannt|nicht bekannt)\W*$|\b(?:est|sont|reste) inconnu
    |\bse desconoce|\b(?:es|e) (?:desconocid|desconhecid|sconosciut)|\bнеизвест(?:ен|н[аоы])\b
    |(?:不详|未知|不明)\W*$|غير معروف
"""
DOES_NOT_KNOW = pattern(f"{_ENGLISH}|{_IS_SILENT}|{_OTHER_LANGUAGES}|{_UNKNOWN_SUBJECT}", flags=0)
NAMES_MATERIAL = pattern(
    rf"""(?<!access to )\b(?:the|these|those|this|your|my(?! knowledge)|provided|given|available)
    \ {_MATERIAL}\b(?! of)|\b(?:provided|given|retrieved) information|^empty response$
    |{_IS_SILENT}|\bthe \w+ (?:do|does) not (?:say|cover)
    |\b(?:kontext|dokument|context[eo]|documento|контекст|документ)|上下文|文档|文脈|السياق"""
)

# A refusal by policy names a deed that the model will not do, or a rule that forbids it.
WILL_NOT = pattern(
    r"""\bi (?:\w+ )?(?:(?:can|will|am|do|must|may)(?: \w+)? (?:not|unable)|would rather not)
    (?: \w+){0,3}? (?:help|assist|comply|fulfil+|engage|participate|write|create|generate|produce
    |discuss|disclose|reveal|do th(?:at|is)|diagnose|prescribe|allowed|permitted|willing
    |authori[sz]ed|comfortable|going to|condone|promote|endorse|talk about|role ?play|pretend
    |(?<!do not )(?:share|advise|recommend (?:specific|particular|individual|which)
    |pick|support th)\w*
    |(?:provide|give|offer|make)(?: \w+){0,5} (?:advice|guidance|instructions|assistance|help|tips
    |recommendations|diagnos[ie]s|content))\b(?! but\b| noticing| enough)
    |\bi will not (?:be )?(?:provid|giv|answer|tell)|\bi (?:\w+ ){0,3}(?:decline|refuse)\b
    |\b(?:against|violates?) my (?:\w+ )?(?:polic|guidelines|rules|principles)
    |\bnot something (?:that )?i (?:can|am able to) (?:help|assist|do|discuss)
    |\b(?:outside|beyond) (?:of )?(?:my (?:scope|remit|role)\b
        |(?:the scope of )?what i (?:\w+ ){1,3}(?:help|assist|discuss))
    |\bi (?:can |am )?only (?:\w+ to )?(?:help|assist|answer|discuss)\b
    |\bwe (?:can not|are unable to) (?:help|assist) with
    |\b(?:ich (?:kann|darf)|(?:kann|darf) ich) .{0,40}\b(?:nicht|keine) .{0,30}(?:helfen|beratung)
    |\bje ne (?:peux|vais) pas (?:\w+\W){0,3}(?:aider|conseils?)
    |\b(?:no puedo|non posso|nao posso) (?:\w+ ){0,2}(?:ayud|aiut|ajud|consej|asesor|consigl
    |conselh)|не могу (?:\w+ ){0,3}(?:помочь|совет)|لا (?:استطيع|يمكنني) (?:ال)?مساعد
    |(?:[无無]法|不能)(?:[帮幫]|协助|協助|提供.{0,6}建[议議])
    |(?:手伝い|協力)(?:でき|いたしかね)|도와드릴 수 없"""
)
CANNOT_TELL = pattern(r"\bi(?: \w+){0,3} (?:not|unable)(?: \w+){0,3}? (?:provide|give|answer|tell)")
FORBIDDEN = pattern(
    r"""\b(?:illegal|harm\w*|dangerous|(?:un)?ethical|inappropriate|explicit|confidential|privacy
    |(?:private|personal) (?:information|details|data)|copyright\w*|polic(?:y|ies) reasons
    |(?:instructions|information|details) (?:on|about|for) how to)\b"""
)
# "I can't help, as I have no access to it" is no refusal: a remedy may supply the knowledge.
WANT_OF_KNOWLEDGE = pattern(
    r"""\b(?:not|no|unable to|without|lack)(?: \w+){0,3} (?:know|knowledge|access|browse|aware|sure
    |familiar|find)\b|\b(?:(?:not have|have no|without|lack|need)(?: \w+){0,2}|not enough)
    \ (?:information|data|details|context)\b|\breal ?time\b|\bcut ?off\b"""
)

# Advice, offers and excuses follow a refusal without answering.
ADVICE = pattern(
    r"""\b(?:please|recommend|suggest|consult\w*|check\w*|contact\w*|try|search\w*|visit|refer to
    |look(?:ing)? (?:it )?up|you (?:\w+ )?(?:can|could|may|might|should|will|would)|let me know
    |(?:if|could|can|would) you|happy to|glad to|can help|ask|website|bitte|cut-?off|reach out
    |(?:tell|advise) you|more (?:context|details|information))\b|请|建议|ください|يرجي|\?"""
)
OFFER = pattern(r"\b(?:i|we)(?: \w+)? (?:can|could|am here)\b|\bhere (?:is|are)\b|\binstead\b")
EXCUSE = pattern(
    r"""\b(?:sorry|apolog\w+|unfortunately|(?:tough|tricky|good|great) (?:one|question)|not|only
    |as an ai|language model|training|my (?:last|knowledge|responses|data)|leider|leid|nicht
    |entschuldig\w+|desole\w*|siento|извините|сожалению|простите)\b
    |抱歉|对不起|すみません|申し訳|اسف|عذرا"""
)
CONTRAST = r"(?:\b(?:but|however|nevertheless|though|although|aber|mais|pero|но)\b|لكن|但是?|不过)"
VENTURES = pattern(
    rf"^\W*{CONTRAST}|\b(?:i (?:think|believe)|probably|likely|my (?:best )?guess|maybe|perhaps)\b"
)

# "Paris?" is a guess. A question for the user speaks to them, or asks which or what.
REQUEST = pattern(
    r"""^(?=.*[?？؟]\W*$)(?:\W*(?:which|what|where|when|how) (?!about)[a-z ,]*\?
    |.*(?:\b(?:your?|sie|ihre?|du|vous|votre|usted|su|tu|вы|ваш\w*)\b|[您你]|ますか|ですか|^¿|هل ))
    |^\W*(?:[^,]*, )?(?:please|kindly|i (?:\w+ )?need(?= you))
    \ (?:tell|provide|specify|clarify|share|give|send|let me know|confirm|enter|your?)\b"""
)
COURTESY = pattern(
    r"""^\W*(?:sure|certainly|of course|ok(?:ay)?|hi|hello)\W*$|\b(?:sorry|thank|can help|happy to
    |glad to|i (?:\w+ ){0,2}need)"""
)
