using System.Numerics;
using System.Numerics.Tensors;
using IrsFl.Testbed.Aggregation.Schemes;
using IrsFl.Testbed.Modem;
using IrsFl.Testbed.Settings;

namespace IrsFl.Testbed.Aggregation.Server;

/// <summary>How some entries of the mean arrived. Outcomes add up.</summary>
/// <param name="Errors">What the server can tell of their error.</param>
/// <param name="ReceivedEnergy">Their energy, before noise was added.</param>
/// <param name="IndependentEnergy">What the reports give for that, if the gradients are independent.</param>
/// <param name="GroupEntries">Their number, times the groups that sent them one after another.</param>
/// <param name="SentEntries">Their number, times all passes of those groups.</param>
internal readonly record struct Outcome(
    ErrorBudget Errors,
    double ReceivedEnergy,
    double IndependentEnergy,
    double GroupEntries,
    double SentEntries
)
{
    /// <summary>That of a scheme's own precoding. The other figures are of the sum under its weights.</summary>
    public Bias Bias { get; init; }

    public double IntendedEnergy => Errors.IntendedEnergy(ReceivedEnergy, IndependentEnergy);

    /// <summary>The energy of the mean under the shares.</summary>
    public double MeanEnergy => IntendedEnergy + AsCancelled(Bias.Lost);

    public double BiasEnergy => AsCancelled(Bias.Common) + Bias.Own;

    public static Outcome operator +(Outcome left, Outcome right) =>
        new(
            left.Errors + right.Errors,
            left.ReceivedEnergy + right.ReceivedEnergy,
            left.IndependentEnergy + right.IndependentEnergy,
            left.GroupEntries + right.GroupEntries,
            left.SentEntries + right.SentEntries
        )
        {
            Bias = left.Bias + right.Bias,
        };

    // The gradients are taken to cancel, or to add up, as they did in the sum that arrived.
    private double AsCancelled(double energy) => IndependentEnergy > 0 ? energy * (IntendedEnergy / IndependentEnergy) : energy;
}

/// <summary>
/// The entries of the mean that fit one burst, and the groups of nodes that send them. It decides who must send again.
/// </summary>
internal sealed class Segment(SegmentSchedule schedule, GroupSum[] groups, Memory<double> entries, AggregationSettings settings)
{
    public SegmentSchedule Schedule => schedule;

    public GroupSum[] Groups => groups;

    /// <summary>Whether every group has had its first pass.</summary>
    public bool IsHeard => Array.TrueForAll(groups, group => group.PassCount > 0);

    /// <summary>Writes the entries as they have arrived so far, and says how good they are.</summary>
    public Outcome Assess()
    {
        Unpack([.. groups.Select(group => group.Cells)]);
        var interleaver = schedule.Block.Interleaver;
        var offsetEnergy = schedule.Offsets.Select(
            (offset, group) => offset * offset * interleaver.Group(group).GetOffsetAndLength(interleaver.ValueCount).Length
        );
        return new Outcome(
            groups.Aggregate(default(ErrorBudget), (sum, group) => sum + group.Errors),
            TensorPrimitives.SumOfSquares<double>(entries.Span),
            (groups.Sum(group => group.SignalPower) * interleaver.CellCount) + offsetEnergy.Sum(),
            (double)entries.Length * groups.Length,
            (double)entries.Length * groups.Sum(group => group.PassCount)
        )
        {
            Bias = schedule.Precoding?.Bias.Times(interleaver.CellCount) ?? default,
        };
    }

    /// <summary>The group whose next pass would gain most; null if none is worth its air time.</summary>
    public GroupSum? NextToPass(Outcome outcome, int passLimit) =>
        outcome.Errors.NeedsPass(Units.PowerFromDb(settings.TargetNmseDb) * outcome.IntendedEnergy)
            ? groups.Where(group => group.PassCount < passLimit && group.ReduciblePower > 0).MaxBy(group => group.ReduciblePower)
            : null;

    /// <summary>Gives the entries the noise that the server adds, if any.</summary>
    public void Finish()
    {
        if (settings.AddedNoiseDb is not null)
        {
            Unpack([.. groups.SelectMany(group => new[] { group.Cells, group.AddedCells! })]);
        }
    }

    private void Unpack(Complex[][] blocks)
    {
        var sum = blocks is [var only] ? only : new Complex[schedule.Block.CellCount];
        foreach (var block in blocks.Where(block => block != sum))
        {
            ComplexVectors.Add(block, sum);
        }

        schedule.Block.Unpack(sum, schedule.Offsets, entries.Span);
    }
}
