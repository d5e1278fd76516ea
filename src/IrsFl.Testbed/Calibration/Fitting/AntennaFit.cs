using System.Numerics;
using IrsFl.Testbed.Modem;
using IrsFl.Testbed.Planning;

namespace IrsFl.Testbed.Calibration.Fitting;

/// <summary>
/// The blind fit for several antennas. A sounding's unknown phase and delay are the same on all of them, so magnitudes need
/// only be fitted on each node's clearest. That model tells each sounding's phase and delay. With those taken out, least squares
/// gives every antenna's paths, and with them the phases between the antennas.
/// </summary>
internal sealed class AntennaFit
{
    // Enough to tell a model from its conjugate.
    private const int TrialSubcarriers = 4;
    private readonly IReadOnlyList<byte[]> _patterns;
    private readonly int[] _groups;
    private readonly ElementStates _states;
    private readonly OfdmGrid _grid;
    private readonly CancellationToken _cancellation;
    private readonly StateLevels _levels;
    private readonly byte[][] _groupStates;
    private readonly PatternDesign _design;

    public AntennaFit(
        IReadOnlyList<byte[]> patterns,
        int[] groups,
        ElementStates states,
        OfdmGrid grid,
        CancellationToken cancellation
    )
    {
        (_patterns, _groups, _states, _grid, _cancellation) = (patterns, groups, states, grid, cancellation);
        _levels = new StateLevels(states, grid.SubcarrierCount / 2);
        _groupStates = PatternDesign.GroupStates(patterns, groups);
        _design = new PatternDesign(_groupStates, _levels.Levels);
    }

    /// <param name="soundings">For each node and pattern, N x M channels.</param>
    /// <param name="fitMagnitudes">Gives a model of one antenna from K x N channels for each pattern.</param>
    public ChannelSet Fit(Complex[][][] soundings, Func<Complex[][], ChannelSet> fitMagnitudes)
    {
        var (width, antennaCount) = (_grid.SubcarrierCount, soundings[0][0].Length / _grid.SubcarrierCount);
        var clearest = Array.ConvertAll(soundings, own => Antennas.BySnr([.. own.SelectMany(channel => channel)], antennaCount)[0]);
        Complex[] OnClearest(int node, int pattern) =>
            [.. Antennas.One<Complex>(soundings[node][pattern], clearest[node], antennaCount)];

        var nodes = Enumerable.Range(0, soundings.Length).ToArray();
        var model = fitMagnitudes([
            .. _patterns.Select((_, pattern) => nodes.SelectMany(node => OnClearest(node, pattern)).ToArray()),
        ]);
        var predicted = _patterns.Select(pattern => model.Effective(_states, pattern)).ToArray();
        var direct = new Complex[nodes.Length * width * antennaCount];
        var cascade = new Complex[direct.Length * _groups.Length];
        foreach (var node in nodes)
        {
            Complex[][] AlignedTo(Converter<Complex, Complex> hypothesis) =>
                [
                    .. soundings[node]
                        .Select(
                            (channel, pattern) =>
                                Aligned(
                                    channel,
                                    OnClearest(node, pattern),
                                    Array.ConvertAll(predicted[pattern][(node * width)..((node + 1) * width)], hypothesis)
                                )
                        ),
                ];

            // With two states, magnitudes fit the conjugate as well. The other antennas are linear in the pattern under one only.
            Converter<Complex, Complex>[] hypotheses = _design.IsReal ? [value => value, Complex.Conjugate] : [value => value];
            var aligned = hypotheses.Select(AlignedTo).MinBy(Misfit)!;
            Parallel.For(0, width * antennaCount, new ParallelOptions { CancellationToken = _cancellation }, entry =>
            {
                var (fit, link) = (FitEntry(aligned, entry), (node * width * antennaCount) + entry);
                var paths = cascade.AsSpan(link * _groups.Length, _groups.Length);
                direct[link] = _levels.ToLink(fit.Constant, fit.Paths, _groups, entry / antennaCount, paths);
            });
        }

        return new ChannelSet(nodes.Length, width, direct, cascade);
    }

    private Complex[] Aligned(Complex[] channel, Complex[] onClearest, Complex[] predicted)
    {
        var offset = DriftTrack.Compare(onClearest, predicted, _grid);
        Complex[] aligned = [.. channel];
        DelayFit.Delay(aligned, _grid, -offset.DelaySamples, Units.Phasor(-offset.Sum.Phase));
        return aligned;
    }

    private LinkFit FitEntry(Complex[][] aligned, int entry) =>
        LinkFit.OfComplex(_design, Array.ConvertAll(aligned, channel => channel[entry]), _cancellation);

    // The energy that least squares leaves on a few subcarriers.
    private double Misfit(Complex[][] aligned)
    {
        var (antennaCount, step) = (
            aligned[0].Length / _grid.SubcarrierCount,
            Math.Max(1, _grid.SubcarrierCount / TrialSubcarriers)
        );
        return Enumerable
            .Range(0, aligned[0].Length)
            .Where(entry => entry / antennaCount % step == step / 2)
            .Sum(entry =>
            {
                var fit = FitEntry(aligned, entry);
                return aligned.Zip(_groupStates).Sum(row => (row.First[entry] - fit.Predict(row.Second, _levels.Levels)).Power());
            });
    }
}
