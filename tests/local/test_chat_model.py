import math
import pickle
from concurrent.futures import ThreadPoolExecutor

import pytest
import torch
from langchain_core.messages import AIMessage, HumanMessage, SystemMessage

from semvol_guard import InputError
from semvol_guard.local.batch_decoding import decode
from semvol_guard.local.chat_model import LocalChatModel
from semvol_guard.scoring.pretrained import load_pretrained

pytestmark = pytest.mark.live

T5 = "google/flan-t5-small"
GPT = "distilbert/distilgpt2"
EASY = "Passage: The bridge was built in 1932 by Ada Quill.\n\nQuestion: When was the bridge built?"


def texts(model, prompt, **settings):
    return [g.text for g in model.generate([[HumanMessage(prompt)]], **settings).generations[0]]


def test_a_single_message_reaches_t5_as_its_bare_text_and_nothing_is_printed(capfd):
    model = LocalChatModel(model=T5)
    model.warm_up()
    capfd.readouterr()
    reply = model.invoke(EASY)
    assert reply.text == "1932"
    bare = load_pretrained(T5, "generate").tokenizer(EASY).input_ids
    assert reply.usage_metadata["input_tokens"] == len(bare)
    assert "logprobs" not in reply.response_metadata
    texts(model, EASY, n=2, temperature=1)
    assert capfd.readouterr() == ("", "")


def test_a_cold_batch_gives_the_greedy_answer():
    model = LocalChatModel(model=T5)
    assert texts(model, EASY, n=3, temperature=0.01) == texts(model, EASY, n=3) == ["1932"] * 3


def test_sampling_is_not_limited_to_the_top_fifty_tokens():
    model = LocalChatModel(model=T5, temperature=5, n=100, max_tokens=1)
    assert len(set(texts(model, "Say a word."))) > 60


@pytest.mark.parametrize("name", [T5, GPT])
def test_replies_that_part_keep_their_own_past(name):
    """Each reply's log-probabilities are those of the model reading that reply alone."""
    loaded = load_pretrained(name, "generate")
    prompt = loaded.tokenizer("A colour:", return_tensors="pt").input_ids.to(loaded.model.device)
    with torch.inference_mode(), torch.random.fork_rng():
        torch.manual_seed(0)
        settings = {"n": 8, "temperature": 0.7, "steps": 4, "keep_logits": True}
        drafts = decode(loaded.model, prompt, ends=[loaded.tokenizer.eos_token_id], **settings)
        assert len({tuple(draft.tokens) for draft in drafts}) > 3
        for draft in drafts:
            said = prompt.new_tensor([draft.tokens])
            if name == T5:
                alone = loaded.model(prompt, labels=said).logits[0, -1]
            else:
                alone = loaded.model(torch.cat([prompt, said], 1)).logits[0, -2]
            gaps = alone.float().softmax(-1) - draft.logits[-1].float().softmax(-1)
            assert gaps.abs().sum() / 2 < 0.25  # bfloat16 rounds GPT-2's logits coarsely


def test_log_probabilities_come_in_openais_layout():
    reply = LocalChatModel(model=T5).invoke(EASY, logprobs=True, top_logprobs=3)
    tokens = reply.response_metadata["logprobs"]["content"]
    assert "".join(token["token"] for token in tokens) == "1932"
    for token in tokens:
        assert token["logprob"] == token["top_logprobs"][0]["logprob"] <= 0
        assert -token["logprob"] <= token["entropy"] < math.log(33000)


def test_copies_share_the_weights_across_threads():
    model = LocalChatModel(model=T5)
    copies = [model, model.model_copy(), pickle.loads(pickle.dumps(model))]
    with ThreadPoolExecutor(3) as pool:
        assert [r.text for r in pool.map(lambda copy: copy.invoke(EASY), copies)] == ["1932"] * 3
    assert len(pickle.dumps(model)) < 2000


@pytest.mark.parametrize("name", [T5, GPT])
def test_a_long_prompt_is_refused_and_not_cut(name):
    with pytest.raises(InputError, match="fewer or shorter passages"):
        LocalChatModel(model=name).invoke("word " * 3000)


def test_a_base_model_gives_one_line_without_its_prompt():
    replies = texts(LocalChatModel(model=GPT, temperature=1, n=4, max_tokens=12), "Hello there?")
    assert len(set(replies)) > 1
    assert not any("\n" in reply or reply.startswith("User: Hello") for reply in replies)


def test_a_chat_template_is_used_and_stop_cuts_the_reply(monkeypatch):
    tokenizer = load_pretrained(GPT, "generate").tokenizer
    template = "{% for m in messages %}{{ m.role }} {{ m.content }} {% endfor %}1, 2, 3, 4, 5,"
    monkeypatch.setattr(tokenizer, "chat_template", template)
    messages = [SystemMessage("a"), HumanMessage("b"), AIMessage("c"), HumanMessage("d")]
    reply = LocalChatModel(model=GPT, max_tokens=6).invoke(messages, stop=[", 8"])
    prompt = "system a user b assistant c user d 1, 2, 3, 4, 5,"
    assert reply.usage_metadata["input_tokens"] == len(tokenizer(prompt).input_ids)
    assert reply.text == "6, 7"
