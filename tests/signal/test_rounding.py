from gcstore.model import PeakList, Spectra
from gcstore.signal.rounding import whole_peaks


def test_ions_of_one_whole_mass_are_summed_within_each_peak():
    spectra = Spectra.from_pairs([([72.8, 73.05, 74.6], [1, 2, 4]), ([], []), ([74.1], [8])])
    peaks = whole_peaks(PeakList.build([1, 2, 3], spectra, quant_mz=[73.05, 1, 74.1], ion_area=[1, 1, 1, 1]))
    assert peaks.spectra.offsets.tolist() == [0, 2, 2, 3]
    assert peaks.spectra.mz.tolist() == [73, 74, 74]
    assert peaks.spectra.intensity.tolist() == [3, 4, 8]
    assert peaks.ion_area.tolist() == [2, 1, 1]
    assert peaks.quant_mz.tolist() == [73, 1, 74]
