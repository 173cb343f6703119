-- Which features are in every run of one group and in none of another?
SELECT feature_id, arg_max(group_name, presence_rate) AS present_in, arg_min(group_name, presence_rate) AS absent_in
FROM group_summary
WHERE role = 'sample'
GROUP BY feature_id
HAVING max(presence_rate) = 1 AND min(presence_rate) = 0
ORDER BY feature_id;
