using System.Numerics;
using IrsFl.Testbed.Aggregation.Schemes;
using IrsFl.Testbed.Aggregation.Signalling;
using IrsFl.Testbed.Link;

namespace IrsFl.Testbed.Aggregation.Server;

/// <summary>The server's side of one data burst: from the CSI and the nodes' reports to their grants, and to what the receiver needs.</summary>
internal sealed class BurstSchedule
{
    private readonly ServerRound _round;
    private readonly double[] _shares;
    private readonly Sounding _sounding;
    private readonly Complex[][] _csi;
    private readonly int[] _usable;

    public BurstSchedule(ServerRound round, double[] shares, Sounding sounding, TransmitterMap map)
    {
        _round = round;
        _shares = shares;
        _sounding = sounding;
        _csi = [.. Enumerable.Range(0, round.NodeCount).Select(node => sounding.Of(map.TransmitterOf(node)).ToArray())];
        Senders = [.. Enumerable.Range(0, round.NodeCount).Where(node => shares[node] > 0 && round.Reports[node].Variance > 0)];
        _usable = UsableBand.Subcarriers(UsableBand.PowerGains(map.ForNodes(sounding.Channels)), _csi[0].Length, Senders.Contains);
    }

    /// <summary>The nodes that transmit.</summary>
    public int[] Senders { get; }

    /// <summary>The subcarriers in use, each of which carries one column of the interleaver.</summary>
    public int ColumnCount => _usable.Length;

    /// <summary>Places the groups and sets the receive factor and the pilots. The result is the burst before any backoff.</summary>
    public DataBurst Allocate(BurstLayout layout, GroupReport[] groups, double toleranceRadians)
    {
        // Unused subcarriers carry no power, which leaves more for the others.
        var usedShare = (double)_usable.Length / _csi[0].Length;
        double[][] inverseGains = [.. _csi.Select(channel => _usable.Select(j => usedShare / channel[j].Power()).ToArray())];
        double[][] powers = [.. groups.Select(report => report.Powers)];
        int[] places = _round.Scheme.AssignsSubcarriers
            ? SubcarrierAssignment.Choose(powers, inverseGains, costs => ShareChoice.Of(_shares, costs))
            : [.. Enumerable.Range(0, ColumnCount)];
        var placedCosts = SubcarrierAssignment.Costs(powers, inverseGains, places);
        return new DataBurst(
            layout.FirstEntry,
            layout.Interleaver.ValueCount,
            [.. places.Select(place => _usable[place])],
            layout.Interleaver.KeepsGroups,
            Math.Sqrt(ShareChoice.ReceiveFactorSquared(_shares, placedCosts)),
            MeanOffsets(groups),
            PlanPilots(inverseGains, toleranceRadians)
        );
    }

    public Grant GrantFor(int node, DataBurst burst) => new(_shares[node], burst.ReceiveFactor, burst.Subcarriers, _csi[node]);

    public static PilotGrant PilotsFor(int node, CheckPilots check) =>
        new(node * check.Repeats, check.Repeats, check.SymbolCount, check.Amplitudes[node]);

    /// <summary>If any sender's peak is past full scale, all back off together: m grows, and nobody clips.</summary>
    public (DataBurst Burst, BackoffGrant Backoff) BackOff(DataBurst burst, PeakReport[] peaksOfSenders)
    {
        var factor = peaksOfSenders.Select(peak => peak.DataHeadroom).DefaultIfEmpty(1).Min();
        double[] amplitudes = [.. burst.Check.Amplitudes];
        foreach (var (node, peak) in Senders.Zip(peaksOfSenders))
        {
            amplitudes[node] *= peak.PilotHeadroom;
        }

        var sent = burst with { ReceiveFactor = burst.ReceiveFactor / factor, Check = burst.Check with { Amplitudes = amplitudes } };
        return (sent, new BackoffGrant(factor));
    }

    private double[] MeanOffsets(GroupReport[] groups)
    {
        var offsets = new double[ColumnCount];
        foreach (var (node, report) in groups.Index())
        {
            for (var group = 0; group < offsets.Length; group++)
            {
                offsets[group] += _shares[node] * (report.Offsets?[group] ?? _round.Reports[node].Mean);
            }
        }

        return offsets;
    }

    // Each sender's pilots go out at its mean power limit.
    private CheckPilots PlanPilots(double[][] inverseGains, double toleranceRadians)
    {
        var amplitudes = new double[_round.NodeCount];
        foreach (var node in Senders)
        {
            amplitudes[node] = 1 / Math.Sqrt(inverseGains[node].Average());
        }

        var weakest = Senders.Select(node => amplitudes[node]).DefaultIfEmpty(1).Min();
        var repeats = CheckPilots.RepeatsFor(weakest * weakest / _sounding.NoisePower, ColumnCount);
        return new CheckPilots(amplitudes, repeats, _sounding.EstimateNoisePower, toleranceRadians);
    }
}
