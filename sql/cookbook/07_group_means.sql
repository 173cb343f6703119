-- What is the mean area of each feature in each group?
PIVOT (SELECT feature_id, group_name, mean_area FROM group_summary WHERE role = 'sample')
ON group_name USING first(mean_area)
ORDER BY feature_id;
