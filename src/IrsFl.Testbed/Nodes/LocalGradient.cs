using System.Numerics.Tensors;
using System.Runtime.CompilerServices;
using IrsFl.Testbed.Modem;
using IrsFl.Testbed.Signalling;

namespace IrsFl.Testbed.Nodes;

/// <summary>One node's gradient, and the statistics that the node reports of it.</summary>
internal sealed class LocalGradient
{
    // Means of smaller groups would move much of the gradient itself to the side channel.
    private const int LeastEntriesForMean = 100;
    private readonly double[] _entries;

    public LocalGradient(double[] entries)
    {
        _entries = entries;
        // Summing would round a constant away from itself.
        var mean = entries.AsSpan().ContainsAnyExcept(entries[0]) ? TensorPrimitives.Average<double>(entries) : entries[0];
        Report = new GradientReport(mean, CentredEnergy(entries, mean) / entries.Length);
    }

    private LocalGradient(double[] entries, GradientReport report) => (_entries, Report) = (entries, report);

    public ReadOnlySpan<double> Entries => _entries;

    public GradientReport Report { get; }

    /// <summary>Its signs. No mean is taken off them.</summary>
    public LocalGradient AsVotes()
    {
        double[] votes = [.. _entries];
        Votes.TakeSigns(votes);
        return new LocalGradient(votes, Report.OfVotes());
    }

    /// <summary>Whether a group of this length has its own mean taken off.</summary>
    public bool HasOwnOffset(int groupLength, bool removesGroupMeans) =>
        removesGroupMeans && groupLength >= LeastEntriesForMean && Report.Variance > 0;

    /// <summary>
    /// What the node takes off a group's entries, and the server adds back: the group's own mean, or else the gradient's.
    /// </summary>
    public double OffsetOf(ReadOnlySpan<double> group, bool removesGroupMeans) =>
        HasOwnOffset(group.Length, removesGroupMeans) ? TensorPrimitives.Average(group) : Report.Mean;

    /// <summary>For the paper's channel, where a cell carries one entry.</summary>
    public GroupReport ReportGroups(GroupLayout layout)
    {
        var groupLength = (_entries.Length + layout.GroupCount - 1) / layout.GroupCount;
        var powers = new double[layout.GroupCount];
        var offsets = new double[layout.GroupCount];
        for (var group = 0; group < layout.GroupCount; group++)
        {
            var entries = layout.AreBlocks ? Block(group * groupLength, groupLength) : DealtTo(group, layout.GroupCount);
            offsets[group] = OffsetOf(entries, layout.RemovesGroupMeans);
            powers[group] = CentredEnergy(entries, offsets[group]) / groupLength;
        }

        return new GroupReport(powers, HasOwnOffset(groupLength, layout.RemovesGroupMeans) ? offsets : null);
    }

    /// <summary>Sends over a channel that the precoder inverts exactly: the node's share of its gradient joins the sum.</summary>
    public void SendExactly(double share, Span<double> sum) => TensorPrimitives.MultiplyAdd(_entries, share, sum, sum);

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private static double CentredEnergy(ReadOnlySpan<double> values, double mean)
    {
        var energy = 0.0;
        foreach (var value in values)
        {
            energy += (value - mean) * (value - mean);
        }

        return energy;
    }

    private ReadOnlySpan<double> Block(int start, int length) =>
        Entries[Math.Min(start, _entries.Length)..Math.Min(start + length, _entries.Length)];

    private double[] DealtTo(int group, int groupCount) => [.. _entries.Where((_, entry) => entry % groupCount == group)];
}
