-- Which features pass the usual filters?
-- Not from the blanks, steady in the QCs if there are any, and found in most runs of some group.
SELECT feature_id, rt, name, blank_ratio, qc_rsd
FROM features JOIN feature_quality USING (feature_id)
WHERE NOT in_blanks
    AND coalesce(qc_rsd, 0) < 30
    AND feature_id IN (SELECT feature_id FROM group_summary WHERE role = 'sample' AND presence_rate >= 0.8)
ORDER BY rt;
