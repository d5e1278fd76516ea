using System.Numerics.Tensors;
using System.Text.Json.Serialization;
using IrsFl.Testbed.Aggregation.Schemes;
using IrsFl.Testbed.Aggregation.Server;
using IrsFl.Testbed.Modem;
using IrsFl.Testbed.Signalling;

namespace IrsFl.Testbed.Aggregation;

/// <summary>
/// One round after another: the nodes' gradients in, their weighted mean out. Calls come from one thread at a time.
/// </summary>
public sealed class Aggregator : IDisposable
{
    private readonly IScheme _scheme;
    private readonly RecoveryLog _recoveries;
    private bool _isDisposed;

    internal Aggregator(int nodeCount, IUplink uplink, IScheme scheme, RecoveryLog recoveries)
    {
        NodeCount = nodeCount;
        Uplink = uplink;
        _scheme = scheme;
        _recoveries = recoveries;
    }

    /// <summary>The number of nodes (K).</summary>
    public int NodeCount { get; }

    internal IUplink Uplink { get; }

    /// <summary>Null where the channel is known or not used.</summary>
    internal RadioUplink? Radio => Uplink as RadioUplink;

    /// <summary>Is told each round's number before anything is sent.</summary>
    internal Action<int>? BeginRound { get; init; }

    internal IDisposable? OwnedDevices { get; init; }

    internal int RoundsDone { get; private set; }

    /// <summary>What a later process needs to go on from here.</summary>
    internal AggregatorState State => new(RoundsDone, [.. _scheme.Deficits ?? new double[NodeCount]], Radio?.State);

    /// <summary>Runs one round. Over radios, the first one calibrates.</summary>
    /// <param name="gradients">
    /// A gradient for each node, all equally long, with finite entries below 1e100. They are not changed.
    /// </param>
    /// <param name="sampleCounts">
    /// Each node's number of samples, to which its fair share is proportional; null for equal shares. A node with 0 is left
    /// out, whatever its gradient holds.
    /// </param>
    /// <param name="cancellation">Stops the transmitters and ends the round.</param>
    /// <exception cref="InvalidInputException">The gradients have the wrong shape or are not finite. Nothing was sent.</exception>
    /// <exception cref="Devices.DeviceFaultException">A device failed, or a burst failed its check at every try.</exception>
    public AggregationResult Aggregate(
        IReadOnlyList<double[]> gradients,
        IReadOnlyList<double>? sampleCounts = null,
        CancellationToken cancellation = default
    ) => RunRound(new GradientBatch(gradients, sampleCounts, NodeCount), RoundChoices.None, cancellation);

    /// <summary>Closes the devices that were opened for this aggregator, transmitters first.</summary>
    public void Dispose()
    {
        _isDisposed = true;
        OwnedDevices?.Dispose();
    }

    internal AggregationResult RunRound(GradientBatch batch, RoundChoices choices, CancellationToken cancellation)
    {
        ObjectDisposedException.ThrowIf(_isDisposed, this);
        cancellation.ThrowIfCancellationRequested();
        var scheme = choices.Shares is null
            ? _scheme
            : new FixedShares(ShareChoice.Checked(choices.Shares, NodeCount, "The shares"), _scheme);
        var side = new SideChannel();
        GradientReport[] reports = [.. batch.Reports.Select((report, node) => side.Up(node, report))];
        var isVote = scheme.SentAs != Modulation.Analog;
        reports = isVote ? Array.ConvertAll(reports, report => report.OfVotes()) : reports;

        // Signs have no scale.
        var unit = isVote ? 1 : batch.Unit;
        var server = new ServerRound(RoundsDone + 1, batch.Length, scheme, batch.FairShares, reports)
        {
            FixedSetting = choices.Setting,
        };

        BeginRound?.Invoke(server.Number);
        var mean = new double[batch.Length];
        var delivery = server.IsConstant
            ? FromReports(server, mean)
            : Uplink.Deliver(new RoundParties(batch.Nodes, server, side) { Unit = unit }, mean, cancellation);
        if (isVote)
        {
            Votes.TakeSigns(mean);
            delivery = delivery.AsVote();
        }

        if (_scheme.UsesAir)
        {
            delivery = delivery with { SideValues = side.UplinkValues, DownlinkValues = side.DownlinkValues };
        }

        delivery = delivery with { AbsentNodes = [.. Enumerable.Range(0, NodeCount).Except(server.Present)] };
        scheme.Settle(batch.FairShares, delivery.Shares);
        RoundsDone++;
        var (intendedEnergy, errorEnergy) = batch.Nodes is []
            ? (delivery.EstimatedEnergy, double.NaN)
            : batch.Score(delivery.Shares, mean, isVote);
        TensorPrimitives.Multiply(mean, unit, mean);
        return new AggregationResult(mean, delivery, intendedEnergy, errorEnergy, _recoveries.Take())
        {
            NoiseEnergy = delivery.NoiseEnergy * unit * unit,
        };
    }

    /// <summary>Counts rounds that the caller carried out by itself.</summary>
    internal void SkipTo(int roundsDone) => RoundsDone = Math.Max(RoundsDone, roundsDone);

    /// <summary>Goes on where an earlier process stopped.</summary>
    internal void Restore(AggregatorState state, CancellationToken cancellation)
    {
        RoundsDone = state.RoundsDone;
        if (_scheme.Deficits is { } deficits)
        {
            state.Deficits.CopyTo(deficits, 0);
        }

        Radio?.Restore(state.Radios, cancellation);
    }

    // Constant gradients need no air: the reported means are all there is.
    private static Delivery FromReports(ServerRound server, double[] mean)
    {
        var shares = server.WantedShares;
        Array.Fill(mean, server.Reports.Zip(shares, (report, share) => report.Mean * share).Sum());
        return new Delivery(shares, 0, double.NaN);
    }
}

/// <summary>What the caller fixes for one round, in place of the scheme's shares or the planner's setting.</summary>
internal sealed record RoundChoices(IReadOnlyList<double>? Shares = null, SurfaceSetting? Setting = null)
{
    public static RoundChoices None { get; } = new();
}

internal sealed record AggregatorState(int RoundsDone, [property: JsonPropertyName("owed")] double[] Deficits, RadioState? Radios);
