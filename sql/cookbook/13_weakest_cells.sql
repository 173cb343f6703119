-- Which cells should be checked by eye first?
SELECT feature_id, sample, status, similarity, purity, rt_deviation, saturated, suspect
FROM abundances
WHERE area IS NOT NULL
ORDER BY suspect DESC, similarity
LIMIT 20;
