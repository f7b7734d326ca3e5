import json
import pickle
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import huggingface_hub
import numpy as np
import pytest
from langchain_core.embeddings import DeterministicFakeEmbedding

from semvol_guard import ConfigurationError, ScoringError, score
from semvol_guard.embedders import base, loading, minilm
from semvol_guard.embedders.probing import is_multilingual
from semvol_guard.embedders.resolve import resolve_embedder

TEXTS = ["Paris", "The capital of France is Paris.", "Köln, 1,000 €", "", "word " * 600]
ENGLISH = "sentence-transformers/all-MiniLM-L6-v2"
MULTILINGUAL = "sentence-transformers/paraphrase-multilingual-MiniLM-L12-v2"


def lengths(texts):
    return [[len(text), 1.0] for text in texts]


@pytest.fixture
def offline(monkeypatch):
    """A process that has loaded nothing yet, and whose downloads fail. Lists their attempts."""
    resolve_embedder().warm_up()
    attempts = []

    def download(*args, **kwargs):
        attempts.append(args)
        raise ConnectionError("no network")

    monkeypatch.setattr(huggingface_hub, "hf_hub_download", download)
    monkeypatch.setattr(huggingface_hub, "get_hf_file_metadata", lambda _: None)
    monkeypatch.setattr(minilm, "_models", loading.Loader(minilm._Model))
    monkeypatch.delenv(minilm.FOLDER_VARIABLE, raising=False)
    return attempts


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "onnx").mkdir()
    for name in minilm.SHA256:
        shutil.copy(minilm._download(name), tmp_path / name)
    return tmp_path


def uncached():
    return base.Embedder(minilm.NAME, minilm.MiniLM())


def empty_hub_cache(monkeypatch):
    monkeypatch.setattr(huggingface_hub, "try_to_load_from_cache", lambda *args, **kwargs: None)


def test_a_vector_does_not_depend_on_its_batch_or_thread():
    together = uncached().embed(TEXTS)
    with ThreadPoolExecutor(4) as pool:
        alone = list(pool.map(lambda text: uncached().embed([text])[0], TEXTS))
    assert np.array_equal(together, alone)
    assert np.allclose(np.linalg.norm(together, axis=1), 1)


def test_half_an_emoji_is_embedded():
    assert uncached().embed(["cut \ud83d"]).shape == (1, 384)


def test_cached_files_need_no_network(offline):
    uncached().warm_up()
    assert offline == []


def test_a_folder_needs_neither_network_nor_cache(folder, offline, monkeypatch):
    expected = resolve_embedder().embed(["warm up"])
    empty_hub_cache(monkeypatch)
    assert resolve_embedder(folder).name == resolve_embedder().name
    assert np.array_equal(resolve_embedder(folder).embed(["warm up"]), expected)
    monkeypatch.setenv(minilm.FOLDER_VARIABLE, str(folder))
    assert np.array_equal(uncached().embed(["warm up"]), expected)
    assert offline == []


@pytest.mark.parametrize("name", minilm.SHA256)
def test_a_changed_file_is_refused(folder, name):
    with (folder / name).open("ab") as file:
        file.write(b" ")
    with pytest.raises(ScoringError, match="SHA-256"):
        resolve_embedder(folder).warm_up()


def test_a_failed_download_says_what_to_do_and_waits_to_retry(offline, monkeypatch):
    empty_hub_cache(monkeypatch)
    for _ in range(3):
        with pytest.raises(ScoringError, match=f"hf download .*{minilm.FOLDER_VARIABLE}"):
            uncached().warm_up()
    assert len(offline) == 1
    later = loading.time.monotonic() + loading.RETRY_SECONDS + 1
    monkeypatch.setattr(loading.time, "monotonic", lambda: later)
    with pytest.raises(ScoringError):
        uncached().warm_up()
    assert len(offline) == 2


def test_each_distinct_text_is_embedded_once_in_a_bounded_cache(monkeypatch):
    monkeypatch.setattr(base, "CACHED_TEXTS", 3)
    seen = []
    embedder = resolve_embedder(lambda texts: seen.extend(texts) or lengths(texts))
    assert len(embedder.embed(["a", "bb", "a"])) == 3
    embedder.embed(["bb", "ccc"])
    assert seen == ["a", "bb", "ccc"]
    embedder.embed(["dddd"])
    embedder.embed(["a", "ccc"])
    assert seen[3:] == ["dddd", "a"]


@pytest.mark.parametrize("spec", [None, lengths, DeterministicFakeEmbedding(size=8)])
def test_an_embedder_can_be_pickled(spec):
    embedder = resolve_embedder(spec)
    vectors = embedder.embed(["a", "bb"])
    assert np.array_equal(pickle.loads(pickle.dumps(embedder)).embed(["a", "bb"]), vectors)


def test_llamaindex_embeddings_are_not_taken_for_a_function():
    from llama_index.core.embeddings import MockEmbedding

    assert resolve_embedder(MockEmbedding(embed_dim=5)).embed(["a", "b"]).shape == (2, 5)


@pytest.mark.parametrize(
    ("encode", "message"),
    [
        (lambda texts: [[np.nan, 1.0]] * len(texts), "NaN"),
        (lambda texts: [[0.0, 0.0]] * len(texts), "zero vector"),
        (lambda texts: [[1.0, 0.0]], r"2 texts gave the shape \(1, 2\)"),
        (lambda texts: [[1.0], [1.0, 2.0]], "one length"),
        (lambda texts: None, "shape"),
        (lambda texts: 1 / 0, "ZeroDivisionError"),
    ],
)
def test_bad_vectors_are_a_scoring_error(encode, message):
    with pytest.raises(ScoringError, match=message):
        score("Paris", ["Lyon"], embedder=encode)


async def later(texts):
    return lengths(texts)


@pytest.mark.parametrize("spec", [3, "", "./no/such/folder", later, DeterministicFakeEmbedding])
def test_a_bad_spec_is_refused_at_once(spec):
    with pytest.raises(ConfigurationError, match="embedder"):
        resolve_embedder(spec)


def test_an_empty_folder_is_refused_at_once(tmp_path):
    with pytest.raises(ConfigurationError, match="holds no embedder"):
        resolve_embedder(tmp_path)


def test_an_embedder_that_finds_everything_alike_gives_no_confidence():
    for texts in (["it is a cat", "a newt", "some eels", "the wren"], list("猫狗鸟鱼")):
        assert score(texts[0], texts[1:], embedder=lambda t: np.ones((len(t), 3))).uncertain


def test_scoring_imports_nothing_heavy():
    program = (
        "import json, sys, semvol_guard; semvol_guard.score('a', ['b']);"
        "print(json.dumps([name.partition('.')[0] for name in sys.modules]))"
    )
    run = subprocess.run([sys.executable, "-c", program], capture_output=True, check=True)
    loaded = set(json.loads(run.stdout))
    assert "onnxruntime" in loaded
    assert not loaded & {"torch", "sklearn", "scipy", "langchain_core", "llama_index"}


@pytest.mark.live
def test_sentence_transformers_agree_by_name_folder_and_object(tmp_path):
    from sentence_transformers import SentenceTransformer

    named = resolve_embedder(ENGLISH)
    expected = named.embed(TEXTS)
    assert (resolve_embedder().embed(TEXTS) * expected).sum(axis=1).min() > 0.96
    model = SentenceTransformer(ENGLISH)
    model.save(str(tmp_path))
    assert resolve_embedder(model).name == named.name
    for spec in (model, tmp_path):
        assert np.allclose(resolve_embedder(spec).embed(TEXTS), expected, atol=1e-5)


@pytest.mark.live
def test_the_multilingual_embedder_sees_paraphrases_that_the_default_cannot():
    question = "Почему задержали мой заказ?"
    same = [
        "На складе закончился нужный товар, поэтому отправку отложили.",
        "Продукции не осталось в хранилище, из-за чего доставка задержалась.",
        "Складские запасы исчерпаны, поэтому посылка ушла позже.",
        "Поставка опоздала, так как изделий не было в наличии.",
    ]
    cities = [
        "法国的首都是巴黎。",
        "法国的首都是里昂。",
        "法国的首都是马赛。",
        "法国的首都是尼斯。",
    ]
    assert is_multilingual(resolve_embedder(MULTILINGUAL))
    assert not is_multilingual(resolve_embedder())
    assert score(same[1], same, question).uncertain
    assert not score(same[1], same, question, embedder=MULTILINGUAL).uncertain
    assert score(cities[0], cities[1:], embedder=MULTILINGUAL).uncertain
