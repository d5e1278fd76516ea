using System.Numerics;
using System.Runtime.CompilerServices;
using IrsFl.Testbed.Devices;
using IrsFl.Testbed.Link;
using IrsFl.Testbed.Modem;
using MathNet.Numerics.Distributions;

namespace IrsFl.Testbed.Aggregation.Server;

/// <summary>What a pass is expected to put on one column's cells, as powers.</summary>
/// <param name="Signal">The senders' own.</param>
/// <param name="Noise">The receiver's noise, and the error of the CSI.</param>
internal readonly record struct ColumnPowers(double Signal, double Noise);

/// <summary>
/// Looks for faults between a burst's head and tail pilots, in the scattered pilots of its body. Distortion and phase noise are
/// alike all along the body, so its quietest stretch shows how much of them there is; a fault stands out from that.
/// </summary>
internal sealed class BodyCheck
{
    private const int PilotsForGain = 16;
    private const int PilotsForTone = 4;

    // How often noise and distortion pass for an interferer in one run of pilots, even if they are so much stronger than expected.
    private const double FalseAlarmRate = 1e-9;
    private const double ExpectationMargin = 1.6;
    private const double DropoutSigmas = 7;
    private const double LeastDistortion = 0.03;
    private const double MostPhaseNoise = 0.01;

    // LO leakage counts as noise, but lies on a few subcarriers.
    private const double ColumnsOfLeakage = 4;

    // A packet may have any length, so runs of 4 to 512 pilots are tried, each twice as long as the last.
    private static readonly (int Length, double Limit)[] PacketRuns =
    [
        .. Enumerable.Range(2, 8).Select(power => (1 << power, EnergyLimit(1 << power))),
    ];

    private static readonly double ToneLimit = EnergyLimit(PilotsForTone);
    private readonly DataBlock _block;
    private readonly Complex[][] _delivered;
    private readonly Complex[] _residuals;

    // Of the residuals in the window from each pilot on.
    private readonly double[] _residualEnergies;
    private readonly ColumnPowers[] _columns;
    private readonly double _meanSignal;

    // The error that is in proportion to the signal, as a share of it.
    private readonly double _distortion;

    /// <param name="block">Where the pilots lie.</param>
    /// <param name="arrived">The pilots of this pass, weighted.</param>
    /// <param name="delivered">What each sender put into them, if it kept the gain that its head and tail pilots show.</param>
    /// <param name="columns">What to expect of each column.</param>
    /// <param name="jitter">The variance of a sender's gain from phase noise.</param>
    public BodyCheck(DataBlock block, Complex[] arrived, Complex[][] delivered, ColumnPowers[] columns, double jitter)
    {
        _block = block;
        _delivered = delivered;
        _columns = columns;
        _meanSignal = columns.Average(column => column.Signal);
        _residuals = [.. arrived];
        foreach (var ofSender in delivered)
        {
            ComplexVectors.Subtract(ofSender, _residuals);
        }

        _residualEnergies = [.. Starts(PilotsForGain).Select(first => Units.Energy(_residuals.AsSpan(first, PilotsForGain)))];
        var quietest = _residualEnergies.DefaultIfEmpty().Min();
        var beyondNoise = (2 * quietest / PilotsForGain) - columns.Average(column => column.Noise);
        _distortion = Math.Max(0, beyondNoise / _meanSignal) + (3 * jitter);
    }

    /// <summary>
    /// Throws if one of these nodes, the senders, is missing from a stretch of the body, or something else transmitted.
    /// </summary>
    public void Verify(int[] nodes)
    {
        foreach (var (node, pilots) in nodes.Zip(_delivered))
        {
            if (IsMissingSomewhere(pilots))
            {
                throw Capture.Failed(
                    Invariant($"The pilots among the data show that node {node} dropped out, or lost samples."),
                    node
                );
            }
        }

        if (ShowsPacket() || ShowsTone())
        {
            throw new DeviceFaultException(
                DeviceFault.Interference,
                "The pilots among the data show that something else transmitted."
            );
        }
    }

    /// <summary>
    /// Each sender's mean phase over the body. Its jitter averages out there, as it cannot in the short head and tail.
    /// </summary>
    public BodyPhase[] Phases()
    {
        var errorPower = Units.MeanPower(_residuals);
        BodyPhase Of(Complex[] pilots)
        {
            var energy = Units.Energy(pilots);
            return new BodyPhase((1 + (Units.InnerProduct(_residuals, pilots) / energy)).Phase, errorPower / (2 * energy));
        }

        return Array.ConvertAll(_delivered, Of);
    }

    // The energy of so many Gaussian cells of unit power has a gamma distribution.
    private static double EnergyLimit(int cellCount) => ExpectationMargin * Gamma.InvCDF(cellCount, 1, 1 - FalseAlarmRate);

    // No two pilots reach the limit alone, since the columns beside DC may be much noisier than the mean.
    private static bool ExceedsSomewhere(double[] ratios, int length, double limit)
    {
        var (sum, most) = (0.0, limit / Math.Max(3, length / 4));
        for (var i = 0; i < ratios.Length; i++)
        {
            sum += Math.Min(most, ratios[i]) - (i >= length ? Math.Min(most, ratios[i - length]) : 0);
            if (!(sum < limit))
            {
                return true;
            }
        }

        return false;
    }

    private IEnumerable<int> Starts(int windowLength) => Enumerable.Range(0, Math.Max(0, _residuals.Length - windowLength + 1));

    private ColumnPowers ColumnOf(int pilot) => _columns[_block.PilotColumns[pilot]];

    private double Expected(int pilot, double distortion) =>
        ColumnOf(pilot).Noise + (distortion * Math.Max(_meanSignal, ColumnOf(pilot).Signal));

    private bool ShowsPacket()
    {
        double[] ratios = [.. _residuals.Select((residual, i) => residual.Power() / Expected(i, _distortion + LeastDistortion))];
        return PacketRuns.Any(run => ExceedsSomewhere(ratios, run.Length, run.Limit));
    }

    private bool ShowsTone()
    {
        var leakageFactor = _columns.Length / ColumnsOfLeakage;
        foreach (var ofColumn in Enumerable.Range(0, _residuals.Length).GroupBy(pilot => _block.PilotColumns[pilot]))
        {
            var expected =
                Expected(ofColumn.First(), _distortion + LeastDistortion) + (leakageFactor * _columns[ofColumn.Key].Noise);
            if (ofColumn.Chunk(PilotsForTone).Any(run => run.Sum(pilot => _residuals[pilot].Power()) > ToneLimit * expected))
            {
                return true;
            }
        }

        return false;
    }

    // To halve a gain, the residuals must have a quarter of the pilots' energy. Most windows are cleared by that alone.
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private bool IsMissingSomewhere(Complex[] pilots)
    {
        var energy = Units.Energy(pilots.AsSpan(0, Math.Min(pilots.Length, PilotsForGain - 1)));
        for (var first = 0; first < _residualEnergies.Length; first++)
        {
            energy += pilots[first + PilotsForGain - 1].Power();
            if (_residualEnergies[first] > 0.24 * energy && IsMissing(pilots, first))
            {
                return true;
            }

            energy -= pilots[first].Power();
        }

        return false;
    }

    // Whether the sender's gain over these pilots is under a half, beyond what their errors explain. Under an interferer the gain
    // is anything, and far more is there than the sender could have left out.
    private bool IsMissing(Complex[] pilots, int first)
    {
        var (match, energy, errorEnergy) = (Complex.Zero, 0.0, 0.0);
        for (var i = first; i < first + PilotsForGain; i++)
        {
            match += _residuals[i] * Complex.Conjugate(pilots[i]);
            energy += pilots[i].Power();
            errorEnergy += pilots[i].Power() * Expected(i, _distortion);
        }

        // A strong sender's phase noise comes in spells, and must not pass for the loss of a faint sender.
        var residualEnergy = _residualEnergies[first];
        var unexplainedPower = (residualEnergy - (match.Power() / energy)) / PilotsForGain;
        var errorPower = Math.Max(errorEnergy / energy, Math.Min(unexplainedPower, MostPhaseNoise * _meanSignal));
        var sigma = Math.Sqrt(errorPower / (2 * energy));
        return (1 + (match / energy)).Magnitude < Math.Min(0.5, 1 - (DropoutSigmas * sigma))
            && residualEnergy < 3 * (energy + (errorPower * PilotsForGain));
    }
}
