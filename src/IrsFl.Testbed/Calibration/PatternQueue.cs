using IrsFl.Testbed.Link;

namespace IrsFl.Testbed.Calibration;

/// <summary>The patterns that wait to be sounded, and the soundings of those that are done.</summary>
/// <param name="control">The bench.</param>
/// <param name="patterns">In the order in which they are shown, except for those that must be repeated.</param>
/// <param name="isTracked">Whether the tracks learn from the sounding at an index.</param>
/// <param name="observer">Who is told of the progress.</param>
internal sealed class PatternQueue(BenchControl control, byte[][] patterns, Func<int, bool> isTracked, Observer observer)
{
    private readonly List<int> _waiting = [.. Enumerable.Range(0, patterns.Length)];
    private readonly Sounding?[] _soundings = new Sounding?[patterns.Length];
    private readonly HashSet<int> _soundedOnce = [];

    // Those since the pattern last changed, for which the board has not answered yet.
    private readonly List<int> _unconfirmed = [];
    private int _lossCount = control.PatternLossCount;
    private int _repeatsLeft = patterns.Length;

    public int Count => _waiting.Count;

    public byte[]? Next => _waiting is [var next, ..] ? patterns[next] : null;

    /// <summary>In the order of the patterns.</summary>
    public Sounding[] Soundings => [.. _soundings.OfType<Sounding>()];

    /// <summary>Returns the index of <see cref="Next"/>, which then no longer waits.</summary>
    public int Take()
    {
        var index = _waiting[0];
        _waiting.RemoveAt(0);
        return index;
    }

    /// <summary>
    /// It comes again as soon as that costs no extra switch, so that it stays between its references. After a search for slips it
    /// comes first, since only the same pattern can tell a fade from a slip.
    /// </summary>
    public void PutBack(int index) =>
        _waiting.Insert(Next is { } next && control.Holds(next) && !control.Link.Slips.IsSearchDue ? 1 : 0, index);

    public void Keep(int index, Sounding sounding)
    {
        // A missing node is in a fade or missed its burst; only a second sounding tells which.
        if (_soundedOnce.Add(index) && !sounding.Transmitters.All(transmitter => transmitter.IsHeard))
        {
            PutBack(index);
            return;
        }

        if (isTracked(index))
        {
            control.Csi.Learn(sounding, patterns[index]);
        }

        _soundings[index] = sounding;
        _unconfirmed.RemoveAll(earlier => !patterns[earlier].SequenceEqual(patterns[index]));
        _unconfirmed.Add(index);
        observer.Progress("calibrating", patterns.Length - Count, patterns.Length, "");
    }

    /// <summary>A board that has lost its pattern may have restarted during the last soundings.</summary>
    public void RepeatIfLost()
    {
        if (control.PatternLossCount != _lossCount && _repeatsLeft-- > 0)
        {
            _waiting.InsertRange(0, _unconfirmed);
            _unconfirmed.Clear();
        }

        _lossCount = control.PatternLossCount;
    }
}
