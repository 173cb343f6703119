-- What are the areas after probabilistic quotient normalisation?
SELECT feature_id, sample, area / quotient AS area
FROM abundances JOIN size_factors USING (sample_id)
ORDER BY feature_id, sample_id;
