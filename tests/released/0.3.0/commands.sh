semvol-guard report traffic.jsonl --out traffic.html
semvol-guard calibrate traffic.jsonl --labels labels.jsonl --out calibration.json
semvol-guard evaluate new.jsonl --labels new-labels.jsonl --calibration calibration.json --min-caught 0.7 --max-flagged 0.05
semvol-guard check --model openai:gpt-5.4-mini
semvol-guard ask "Who founded Lumen Labs?" --model openai:gpt-5.4-mini --docs notes
semvol-guard record questions.csv --model openai:gpt-5.4-mini --out run.jsonl
semvol-guard score run.jsonl --adaptive > scores.jsonl
semvol-guard evaluate run.jsonl --report report.html
semvol-guard record DATA/benchmarks/squad_dev-v1.1.json --model google/flan-t5-base --limit 400 --no-review --out squad.jsonl
semvol-guard evaluate squad.jsonl --nli --model google/flan-t5-base --ablate --report report.html
semvol-guard calibrate squad.jsonl --out calibration.json
