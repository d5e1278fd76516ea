using System.Numerics.Tensors;

namespace IrsFl.Testbed.Aggregation;

/// <summary>One round after another: the nodes' gradients in, their weighted mean out. Calls come from one thread at a time.</summary>
public sealed class Aggregator : IDisposable
{
    private readonly Weighting _weighting;
    private readonly Action<int> _beginRound;
    private readonly IDisposable? _ownedDevices;
    private bool _isDisposed;

    internal Aggregator(IUplink uplink, Weighting weighting, Action<int> beginRound, IDisposable? ownedDevices) =>
        (Uplink, _weighting, _beginRound, _ownedDevices) = (uplink, weighting, beginRound, ownedDevices);

    /// <summary>The number of nodes (K).</summary>
    public int NodeCount => _weighting.Owed.Length;

    internal IUplink Uplink { get; }

    internal int RoundsDone { get; private set; }

    /// <summary>What a later process needs to go on from here.</summary>
    internal AggregatorState State
    {
        get => new(RoundsDone, [.. _weighting.Owed], (Uplink as RadioUplink)?.State);
        set
        {
            RoundsDone = value.RoundsDone;
            value.Owed.CopyTo(_weighting.Owed, 0);
            if (Uplink is RadioUplink radios && value.Radios is not null)
            {
                radios.State = value.Radios;
            }
        }
    }

    /// <summary>Runs one round. Over radios, the first one calibrates.</summary>
    /// <param name="gradients">A gradient for each node, all equally long, with finite entries below 1e100. They are not changed.</param>
    /// <param name="sampleCounts">Each node's number of samples, to which its fair share is proportional; null for equal shares.</param>
    /// <param name="cancellation">Stops the transmitters and ends the round.</param>
    /// <exception cref="InvalidInputException">The gradients have the wrong shape or are not finite. Nothing was sent.</exception>
    /// <exception cref="Devices.DeviceFaultException">A device failed, or a burst failed its check at every try.</exception>
    public AggregationResult Aggregate(
        IReadOnlyList<double[]> gradients,
        IReadOnlyList<double>? sampleCounts = null,
        CancellationToken cancellation = default
    )
    {
        ObjectDisposedException.ThrowIf(_isDisposed, this);
        cancellation.ThrowIfCancellationRequested();
        var batch = new GradientBatch(RoundsDone + 1, gradients, sampleCounts, NodeCount);
        _beginRound(batch.Round);
        var mean = new double[batch.Length];
        var delivery = Uplink.Deliver(batch, mean, cancellation);
        _weighting.Settle(batch, delivery.Shares);
        RoundsDone++;

        // The controller holds every node's gradient, so it can measure the error; the mean above never uses this.
        var (intendedEnergy, errorEnergy) = (0.0, 0.0);
        var chunk = new double[Math.Min(batch.Length, 1 << 14)];
        for (var start = 0; start < batch.Length; start += chunk.Length)
        {
            var intended = chunk.AsSpan(0, Math.Min(chunk.Length, batch.Length - start));
            batch.Mix(delivery.Shares, start, intended);
            intendedEnergy += TensorPrimitives.SumOfSquares<double>(intended);
            TensorPrimitives.Subtract(intended, mean.AsSpan(start, intended.Length), intended);
            errorEnergy += TensorPrimitives.SumOfSquares<double>(intended);
        }

        double Relative(double energy) => intendedEnergy > 0 ? Units.ToDb(energy / intendedEnergy) : double.NaN;
        return new AggregationResult(mean, delivery, Relative(errorEnergy), Relative(delivery.NoiseEnergy));
    }

    /// <summary>Closes the devices that were opened for this aggregator, transmitters first.</summary>
    public void Dispose()
    {
        _isDisposed = true;
        _ownedDevices?.Dispose();
    }
}

/// <summary>What one round delivered.</summary>
public sealed class AggregationResult
{
    internal AggregationResult(double[] mean, Delivery delivery, double nmseDb, double predictedNmseDb) =>
        (Mean, Delivery, NmseDb, PredictedNmseDb) = (mean, delivery, nmseDb, predictedNmseDb);

    /// <summary>The weighted mean as received.</summary>
    public double[] Mean { get; }

    /// <summary>Each node's share of the mean that was intended. They sum to 1.</summary>
    public IReadOnlyList<double> Shares => Delivery.Shares;

    /// <summary>|received - intended|² / |intended|²; minus infinity without error, NaN when the intended mean is zero.</summary>
    public double NmseDb { get; }

    /// <summary>The same as the paper's formula predicts it from the receive factor and the noise.</summary>
    public double PredictedNmseDb { get; }

    internal Delivery Delivery { get; }
}

internal sealed record AggregatorState(int RoundsDone, double[] Owed, RadioUplinkState? Radios);
