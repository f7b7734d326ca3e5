import pytest
from hypothesis import given
from hypothesis import strategies as st

from semvol_guard import score_query
from semvol_guard.scoring.questions.readings import is_reading

SPIDER = "Who played Spider-Man?"
FILMS = [
    "Who played Spider-Man in the 2002 film?",
    "Who played Spider-Man in the 2012 film?",
    "Who played Spider-Man in the 2002 film?",
    "Who played Spider-Man in Homecoming?",
    "Who played Spider-Man in the 2002 movie by Sam Raimi?",
]
ACTORS = ["Tobey Maguire", "Andrew Garfield", "Tobey Maguire", "Tom Holland", "Tobey Maguire"]
FRANCE = "What is the capital of France?"


@pytest.mark.parametrize(
    ("query", "rewrites"),
    [
        (SPIDER, FILMS),
        ("Give me a list of coffee shops", ["Give me a list of coffee shops in Seattle"] * 5),
        ("Who won?", [f"Who won the {year} World Cup?" for year in (2010, 2014, 2018)]),
        ("What is a bat?", [f"What is a bat in {x}?" for x in ("zoology", "cricket", "computing")]),
        ("Why does someone run?", ["Why does a politician run?", "Why does an athlete run?"]),
        ("jaguar speed", ["jaguar XF car top speed", "jaguar animal running speed"] * 2),
        (
            "Ann told Sue that she won. Who won?",
            [f"Ann told Sue that {name} won. Who won?" for name in ("Ann", "Sue") * 2],
        ),
        ("Who sang Creep?", [f"Which {kind} sang Creep?" for kind in ("band", "singer") * 2]),
        ("Who plays the villain?", [f"Who plays the {x} villain?" for x in ("male", "female")]),
        ("谁演了蜘蛛侠？", [f"谁在{year}年的电影里演了蜘蛛侠？" for year in (2002, 2012, 2017)]),
        ("Кто выиграл кубок?", [f"Кто выиграл кубок в {year} году?" for year in (2014, 2018)]),
    ],
)
def test_readings_that_add_details_are_ambiguous(query, rewrites):
    assert score_query(query, rewrites).uncertain


@pytest.mark.parametrize(
    ("query", "rewrites"),
    [
        (FRANCE, [FRANCE] * 5),
        ("Did J. K. Rowling write Emma?", ["Did J. K. Rowling write Emma?"] * 5),
        ("Did J. K. Rowling write Emma?", ["So did J. K. Rowling write Emma?"] * 5),
        ("Who wrote Hamlet?", ["Who wrote Hamlet as of 2018?"] * 5),
        (
            "Who wrote Hamlet?",
            [
                "As of March 3, 2024, who wrote Hamlet?",
                "Who wrote Hamlet (as of late 2023)?",
                "Who wrote Hamlet, as of 2025-01-31?",
            ],
        ),
        (FRANCE, ["What is the capital city of France?"] * 5),
        (FRANCE, [FRANCE] * 4 + ["What was the capital of Vichy France in 1942?"]),
        (
            FRANCE,
            [
                "Which city is the capital of France?",
                "Can you please tell me France's capital?",
                "Name the capital city of France.",
                "What city serves as the capital of France?",
                "I'd like to know the French capital.",
            ],
        ),
        (
            "Who wrote Hamlet?",
            [
                "Who is the author of Hamlet?",
                "Hamlet was written by whom?",
                "Which playwright wrote Hamlet?",
                "Who penned the play Hamlet?",
                "Who authored Hamlet?",
            ],
        ),
        ("法国的首都是哪里？", ["法国的首都是哪里？", "法国首都在哪里？", "哪里是法国的首都？"]),
    ],
)
def test_repeats_and_paraphrases_are_clear(query, rewrites):
    assert score_query(query, rewrites).uncertain is False


@pytest.mark.parametrize(
    "wrapping",
    [
        '"{}"',
        "“{}”",
        "Rewritten question: {}",
        '**Rewrite:** "{}"',
        '"Question: {}"',
        "Umformulierung: {}",
        "改写：{}",
        "1. {}",
        "Sure! Here is the rewritten question:\n\n{}\n\nLet me know if you need more.",
        "```\n{}\n```",
        "<think>Which Spider-Man? Maybe the 1977 one.</think>{}",
        "[THINK]Which Spider-Man?[/THINK]{}",
        "<thinking>Which Spider-Man?</thinking> {}",
        "Original: Who played Spider-Man?\nRewritten: {}",
        "{} (The question is already clear.)",
        "{} Tobey Maguire.",
    ],
)
@pytest.mark.parametrize("rewrites", [[SPIDER] * 3, FILMS])
def test_wrapping_changes_neither_score_nor_readings(wrapping, rewrites):
    plain = score_query(SPIDER, rewrites)
    wrapped = score_query(SPIDER, [wrapping.format(rewrite) for rewrite in rewrites])
    assert (wrapped.value, wrapped.groups) == (plain.value, plain.groups)


def test_the_length_of_the_question_plays_no_part():
    padding = "Settle a long family argument about superhero cinema before dinner tonight. "
    padded = score_query(padding + SPIDER, [padding + rewrite for rewrite in FILMS])
    assert padded.value == score_query(SPIDER, FILMS).value


def test_rival_readings_score_above_one_reading():
    assert score_query(SPIDER, FILMS).value > score_query(SPIDER, FILMS[:1] * 5).value


def test_groups_are_the_readings_to_offer():
    groups = score_query(
        SPIDER, [*FILMS[:4], SPIDER, "Tom Holland", FILMS[0][:-1] + " version?"]
    ).groups
    assert groups == ((FILMS[0], 3), (FILMS[1], 1), (FILMS[3], 1))


def test_a_clear_question_is_its_own_only_reading():
    assert score_query(FRANCE, [FRANCE] * 3).groups == ((FRANCE, 3),)


def test_answers_in_place_of_rewrites_are_not_ambiguity():
    score = score_query(SPIDER, ACTORS)
    assert (score.uncertain, score.groups) == (False, ())


def test_rival_readings_with_one_answer_need_no_clarification():
    assert score_query(SPIDER, FILMS, answers=ACTORS).uncertain
    assert not score_query(
        SPIDER, FILMS, answers=["Stan Lee", "Stan Lee."] * 2 + ["Stan Lee"]
    ).uncertain


@pytest.mark.parametrize(
    "answers",
    [
        ("Fifth Amendment", "Sixth Amendment"),
        ("First Amendment", "Second Amendment"),
        ("the upper house", "the lower house"),
        ("That right comes from the text of Article 5.", "That right comes from Article 6."),
    ],
)
def test_different_answers_are_not_one(answers):
    places = ("during questioning", "at trial")
    rewrites = [f"What gives the right to counsel {place}?" for place in places]
    assert score_query("What gives the right to counsel?", rewrites, answers=answers).uncertain


def test_one_reading_agreeing_with_itself_settles_nothing():
    assert score_query(SPIDER, FILMS[:1] * 5, answers=ACTORS[:1] * 5).uncertain


def test_refusals_are_not_one_answer():
    assert score_query(SPIDER, FILMS, answers=["I don't know."] * 5).uncertain


@pytest.mark.parametrize(
    ("query", "rewrite"),
    [
        (SPIDER, "who played spider-man"),
        (SPIDER, "Name the actor who played Spider-Man in 2002."),
        (SPIDER, "Who played Spider-Man? I mean the 2002 film."),
        ("Why?", "Why is the sky blue?"),
        ("What is it?", "What is the film Alien about?"),
        ("Write a poem", "Write a short poem about autumn for my mother"),
        ("Sort these: pear, apple", "Sort these by weight: pear, apple"),
        ("Rewrite this question: who won", "Rewrite this question in French: who won"),
        ("Fix this:\nx = [1,\nprint(x)", "Fix this Python 3 code:\nx = [1,\nprint(x)"),
        ("Wipe my old device please", "Wipe my old Pixel 6 phone please"),
        ("I'll take the morning one.", "I'll take the 7:05 train from York."),
        ("Pet insurance?", "Do you offer pet insurance?"),
        ("Nenne gute Cafés", "Nenne gute Cafés in Wien"),
        ("Какая столица Грузии?", "Какая столица штата Джорджия, а не Грузии?"),
        ("من فاز بالكأس؟", "من فاز بالكأس عام 2018؟"),
        ("首都はどこですか", "オーストラリアの首都はどこですか"),
    ],
)
def test_real_rewrites_are_kept(query, rewrite):
    assert is_reading(query, rewrite)


@pytest.mark.parametrize(
    ("query", "rewrite"),
    [
        (SPIDER, ""),
        (SPIDER, ' "" '),
        (SPIDER, "?"),
        (SPIDER, "Mark Ruffalo."),
        (SPIDER, "Tobey Maguire played Spider-Man."),
        (SPIDER, "Which Spider-Man film do you mean?"),
        (SPIDER, "Are you looking for who played Spider-Man in 2002?"),
        (SPIDER, "Would you like to know who played Spider-Man in 2002?"),
        (SPIDER, "Who, where, when, what for?"),
        (SPIDER, "If it is clear enough to answer, repeat it word for word."),
        (SPIDER, "Rewrite 'Who played Spider-Man?' as exactly what the asker meant."),
        (SPIDER, "What is creative process theory?"),
        (FRANCE, "The capital of France is Paris."),
        (FRANCE, "What is the capital of Peru?"),
        ("Name some shows with Jennifer Aniston.", "Some shows with Jennifer Aniston are Friends."),
        ("法国的首都是哪里？", "法国的首都是巴黎。"),
        ("Кто написал Гамлета?", "Гамлета написал Шекспир."),
    ],
)
def test_what_weak_models_write_instead_is_dropped(query, rewrite):
    assert not is_reading(query, rewrite)


replies = st.tuples(st.sampled_from([*FILMS, SPIDER]) | st.text(), st.sampled_from([*ACTORS, ""]))


@given(st.just(SPIDER) | st.text(), st.lists(replies, min_size=1, max_size=6))
def test_answers_only_lower_a_score_that_ignores_order(query, pairs):
    rewrites, answers = zip(*pairs, strict=True)
    alone = score_query(query, rewrites).value
    assert 0 <= score_query(query, rewrites, answers=answers).value <= alone <= 1
    assert score_query(query, rewrites[::-1]).value == pytest.approx(alone)


@given(st.text().filter(lambda text: is_reading(text, text)))
def test_a_repeat_is_never_ambiguous(query):
    assert not score_query(query, [query] * 3).uncertain
