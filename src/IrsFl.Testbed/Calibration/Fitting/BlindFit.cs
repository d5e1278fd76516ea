using System.Numerics;
using IrsFl.Testbed.Planning;

namespace IrsFl.Testbed.Calibration.Fitting;

/// <summary>
/// Calibration from soundings that each have their own unknown phase and delay. Each is smoothed over the band, where it is
/// coherent, and then only its magnitudes are used. The model so predicts |h|; its phase is that of a cascade without delay, and
/// with two states it may be the conjugate of the room's.
/// </summary>
internal static class BlindFit
{
    private const int ExtraTerms = 2;

    /// <summary>The random patterns that a fit of this many groups needs.</summary>
    public static int PatternCount(int groupCount) => (4 * groupCount) + 16;

    /// <summary>Fits the channels. A group's path is shared evenly among its elements.</summary>
    /// <param name="patterns">M patterns of P states; the elements of one group are equal.</param>
    /// <param name="groups">Each element's group, 0 to G - 1.</param>
    /// <param name="states">The elements' reflections.</param>
    /// <param name="soundings">For each pattern, K x N channels, row by row.</param>
    /// <param name="nodeCount">K.</param>
    /// <param name="bins">Each subcarrier's signed FFT bin, rising.</param>
    /// <param name="noisePower">In each entry of a sounding.</param>
    /// <param name="seed">The same seed gives the same fit on any number of cores.</param>
    /// <param name="cancellation">Stops the fit.</param>
    public static ChannelSet Fit(
        IReadOnlyList<byte[]> patterns,
        int[] groups,
        ElementStates states,
        IReadOnlyList<Complex[]> soundings,
        int nodeCount,
        int[] bins,
        double noisePower,
        long seed,
        CancellationToken cancellation
    )
    {
        var levels = new StateLevels(states, bins.Length / 2);
        var design = new PatternDesign(PatternDesign.GroupStates(patterns, groups), levels.Levels);
        var band = new SmoothBand(bins);
        var fits = new (BandModel Model, double Scale)[nodeCount];
        Parallel.For(0, nodeCount, new ParallelOptions { CancellationToken = cancellation }, node =>
        {
            Complex[][] ofNode = [.. soundings.Select(sounding => sounding[(node * bins.Length)..((node + 1) * bins.Length)])];
            fits[node] = FitNode(design, band, ofNode, noisePower, new SeededRandom(seed, "blind fit", node), cancellation);
        });

        var direct = new Complex[nodeCount * bins.Length];
        var cascade = new Complex[direct.Length * groups.Length];
        for (var link = 0; link < direct.Length; link++)
        {
            var (node, subcarrier) = Math.DivRem(link, bins.Length);
            var (model, scale) = fits[node];
            var (mean, gain) = model.At(band.TermsAt(subcarrier, model.GainTerms.Length));
            var paths = Array.ConvertAll(model.Paths.ToArray(), path => path * gain * scale);
            var constant = design.Constant(mean * scale, paths);
            direct[link] = levels.ToLink(
                constant,
                paths,
                groups,
                subcarrier,
                cascade.AsSpan(link * groups.Length, groups.Length)
            );
        }

        return new ChannelSet(nodeCount, bins.Length, direct, cascade);
    }

    private static (BandModel Model, double Scale) FitNode(
        PatternDesign design,
        SmoothBand band,
        Complex[][] soundings,
        double noisePower,
        SeededRandom random,
        CancellationToken cancellation
    )
    {
        var coefficients = band.Reduce(soundings, noisePower);
        var termCount = Math.Min(band.TermLimit, coefficients.Count + ExtraTerms);
        var anchors = band.Anchors(termCount);
        var bandNoisePower = noisePower / soundings[0].Length;
        var retrieval = new PhaseRetrieval(
            design,
            [.. anchors.Select(subcarrier => band.Magnitudes(coefficients, subcarrier))],
            [.. anchors.Select(subcarrier => band.TermsAt(subcarrier, termCount))],
            bandNoisePower * coefficients.Count
        );
        var noiseShare = Math.Min(1e3, bandNoisePower / (retrieval.Scale * retrieval.Scale));
        return (retrieval.Search(noiseShare, design.AffordableStarts, random, cancellation), retrieval.Scale);
    }
}
