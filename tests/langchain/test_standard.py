import pytest
from langchain_openai import ChatOpenAI
from langchain_tests.unit_tests import ChatModelUnitTests

from semvol_guard import guard
from semvol_guard.langchain._models.chat import GuardedChatModel


class TestGuardedChatModel(ChatModelUnitTests):
    @pytest.fixture
    def model(self):
        return self.chat_model_class(**self.chat_model_params)

    @property
    def chat_model_class(self):
        return GuardedChatModel

    @property
    def chat_model_params(self):
        guarded = guard(ChatOpenAI(model="small", api_key="none", base_url="http://127.0.0.1:9"))
        return {name: getattr(guarded, name) for name in ("inner", "engine", "guard_model")}
