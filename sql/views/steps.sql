CREATE OR REPLACE VIEW steps AS
SELECT step_id, step, settings, inputs, sample_ids, version, start, duration
FROM store.steps
WHERE analysis = current_analysis()
ORDER BY step_id;

COMMENT ON VIEW steps IS 'One row per step that ran and changed something.';
COMMENT ON COLUMN steps.step_id IS 'Order in which the steps ran.';
COMMENT ON COLUMN steps.step IS 'Name of the step.';
COMMENT ON COLUMN steps.settings IS 'The settings or arguments that it used, as JSON.';
COMMENT ON COLUMN steps.inputs IS 'SHA-256 over the hashes of what it read.';
COMMENT ON COLUMN steps.sample_ids IS 'The samples that it worked on.';
COMMENT ON COLUMN steps.version IS 'Version of gcstore.';
COMMENT ON COLUMN steps.start IS 'When it began, in UTC.';
COMMENT ON COLUMN steps.duration IS 'Seconds until its last commit.';
