-- What was done to the study, and when?
SELECT start, step, len(sample_ids) AS samples, round(duration, 1) AS seconds, version
FROM steps;
