-- What comes from the blanks?
SELECT feature_id, rt, quant_mz, name, blank_ratio
FROM features JOIN feature_quality USING (feature_id)
WHERE in_blanks
ORDER BY blank_ratio DESC;
