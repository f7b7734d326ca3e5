"""The judgement of one answer, written once for live requests, recordings and `score`."""
