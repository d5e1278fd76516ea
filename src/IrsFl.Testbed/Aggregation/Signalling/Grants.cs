using System.Numerics;
using IrsFl.Testbed.Modem;

namespace IrsFl.Testbed.Aggregation.Signalling;

/// <summary>How a node is to send its data: with the precoder b = share / (m h).</summary>
/// <param name="Share">Its share of the mean.</param>
/// <param name="ReceiveFactor">m.</param>
/// <param name="Subcarriers">The subcarrier of each group.</param>
/// <param name="Csi">Its own channel (h) on every subcarrier.</param>
internal sealed record Grant(double Share, double ReceiveFactor, int[] Subcarriers, Complex[] Csi) : IGrant
{
    public int ValueCount => 2 + Subcarriers.Length + (2 * Csi.Length);
}

/// <summary>Where and how strongly a node sends its check pilots.</summary>
/// <param name="FirstSymbol">Its slot among the pilot symbols.</param>
/// <param name="Repeats">The symbols in its slot.</param>
/// <param name="SymbolsOfAll">The pilot symbols at each end of the burst.</param>
/// <param name="Amplitude">What the pilots are to arrive at.</param>
internal sealed record PilotGrant(int FirstSymbol, int Repeats, int SymbolsOfAll, double Amplitude) : IGrant
{
    public int ValueCount => 4;
}

/// <summary>The factor by which all nodes scale their data, so that none clips.</summary>
internal sealed record BackoffGrant(double Factor) : IGrant
{
    public int ValueCount => 1;
}

/// <summary>The entries of the next burst. The first entry, their number and the number of columns fix the interleaver.</summary>
internal sealed record BurstLayout(int FirstEntry, Interleaver Interleaver, bool RemovesGroupMeans) : IGrant
{
    public int ValueCount => 3;
}

/// <summary>On the paper's channel: the number of groups, which are blocks of the gradient or else dealt out in turn.</summary>
internal sealed record GroupLayout(int GroupCount, bool AreBlocks, bool RemovesGroupMeans) : IGrant
{
    public int ValueCount => 1;
}
