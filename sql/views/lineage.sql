CREATE OR REPLACE VIEW lineage AS
SELECT alignment, event, old_feature_id, new_feature_id, share
FROM store.lineage
WHERE analysis = current_analysis()
ORDER BY alignment, old_feature_id, new_feature_id;

COMMENT ON VIEW lineage IS 'What became of each feature id at each realignment, and which features came with new runs.';
COMMENT ON COLUMN lineage.alignment IS 'Number of the full alignment, from 1.';
COMMENT ON COLUMN lineage.event IS 'kept, merged (old went into new), split (new came out of old), dropped or new.';
COMMENT ON COLUMN lineage.old_feature_id IS 'The id before; NULL for a new feature.';
COMMENT ON COLUMN lineage.new_feature_id IS 'The id after; NULL for a dropped feature.';
COMMENT ON COLUMN lineage.share IS 'Share of the old feature''s peaks that the new one holds.';
