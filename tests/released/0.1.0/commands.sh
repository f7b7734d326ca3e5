semvol-guard calibrate answers.jsonl questions.jsonl --out calibration.json
semvol-guard ask "Who is the founder of Lumen Labs?" --model google/flan-t5-small --docs notes
semvol-guard record questions.csv --model openai:gpt-4o-mini --out run.jsonl
semvol-guard evaluate run.jsonl --report report.html
semvol-guard calibrate run.jsonl --out calibration.json
semvol-guard record DATA/benchmarks/squad_dev-v1.1.json --model google/flan-t5-base --limit 400 --out squad.jsonl
semvol-guard evaluate squad.jsonl --nli --model google/flan-t5-base --ablate --report report.html
semvol-guard calibrate squad.jsonl --out calibration.json
semvol-guard score answers.jsonl --adaptive > scores.jsonl
semvol-guard score traffic.jsonl
semvol-guard calibrate traffic.jsonl --flag-rate 0.4 --max-samples 10 --out calibration.json
