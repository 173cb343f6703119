-- Which runs deserve a look?
SELECT sample, flag, detected, level, correlation, shift
FROM sample_quality
WHERE flag IS NOT NULL;
