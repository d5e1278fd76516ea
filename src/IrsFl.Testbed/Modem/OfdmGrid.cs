namespace IrsFl.Testbed.Modem;

/// <summary>The shape of an OFDM symbol: subcarriers on both sides of an empty DC bin, from the lowest frequency up.</summary>
internal sealed record OfdmGrid(int FftSize, int PrefixSamples, int SubcarrierCount)
{
    public int SymbolSamples => FftSize + PrefixSamples;

    /// <summary>How far the FFT window starts inside the prefix: filters ring before a path's delay as well as after it.</summary>
    public int WindowAdvance => PrefixSamples * 3 / 8;

    /// <summary>A subcarrier's signed distance from DC, in bins.</summary>
    public int Bin(int subcarrier) =>
        subcarrier - (SubcarrierCount / 2) is var bin and < 0 ? bin : subcarrier - (SubcarrierCount / 2) + 1;

    /// <summary>The share of the sample rate that the subcarriers span.</summary>
    public double Occupancy => (double)SubcarrierCount / FftSize;

    /// <summary>The mean square of the phase, in radians, by which a delay of one sample turns the subcarriers.</summary>
    public double DelayCurvature => Math.Pow(Math.Tau * Occupancy, 2) / 12;

    public double[] OffsetsHz(double sampleRateHz) =>
        [.. Enumerable.Range(0, SubcarrierCount).Select(subcarrier => Bin(subcarrier) * sampleRateHz / FftSize)];
}
