namespace IrsFl.Testbed.Planning;

/// <summary>What a surface can do. The default is an ideal one: every element takes any phase.</summary>
public sealed record Surface
{
    /// <summary>The states that an element has; null for continuous phases.</summary>
    public ElementStates? States { get; init; }

    /// <summary>A label per element; elements with the same label switch together. Null leaves each on its own.</summary>
    public IReadOnlyList<int>? Groups { get; init; }

    /// <summary>Elements, counted from 0, that stay in state 0 (phase 0).</summary>
    public IReadOnlyList<int> DeadElements { get; init; } = [];

    /// <summary>For each element, the index of the variable that sets it, or -1 for a dead one.</summary>
    internal int[] AssignVariables(int elementCount)
    {
        if (Groups is not null && Groups.Count != elementCount)
        {
            throw new InvalidInputException(Invariant($"There are {Groups.Count} group labels for {elementCount} elements."));
        }

        var variables = new int[elementCount];
        foreach (var dead in DeadElements)
        {
            variables[
                dead >= 0 && dead < elementCount
                    ? dead
                    : throw new InvalidInputException(Invariant($"Dead element {dead} is not in 0..{elementCount - 1}."))
            ] = -1;
        }

        var variableOfLabel = new Dictionary<int, int>();
        for (var element = 0; element < elementCount; element++)
        {
            if (variables[element] == 0)
            {
                var label = Groups?[element] ?? element;
                variableOfLabel.TryAdd(label, variableOfLabel.Count);
                variables[element] = variableOfLabel[label];
            }
        }

        return variables;
    }
}
