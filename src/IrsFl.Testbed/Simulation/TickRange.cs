namespace IrsFl.Testbed.Simulation;

/// <summary>The ticks from Start to before End.</summary>
internal readonly record struct TickRange(long Start, long End)
{
    public bool IsEmpty => End <= Start;

    public int Length => (int)(End - Start);

    public TickRange Within(TickRange other) => new(Math.Max(Start, other.Start), Math.Min(End, other.End));

    public bool Overlaps(TickRange other) => !Within(other).IsEmpty;

    /// <summary>In pieces of this length, of which the last may be shorter.</summary>
    public IEnumerable<TickRange> Cut(long length)
    {
        for (var start = Start; start < End; start += length)
        {
            yield return new TickRange(start, Math.Min(End, start + length));
        }
    }

    /// <summary>The same ticks as the fewest ranges, in order.</summary>
    public static List<TickRange> Merge(IEnumerable<TickRange> ranges)
    {
        List<TickRange> merged = [];
        foreach (var range in ranges.Where(range => !range.IsEmpty).OrderBy(range => range.Start))
        {
            if (merged is [.., var last] && range.Start <= last.End)
            {
                merged[^1] = last with { End = Math.Max(last.End, range.End) };
            }
            else
            {
                merged.Add(range);
            }
        }

        return merged;
    }
}
